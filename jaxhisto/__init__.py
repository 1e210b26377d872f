"""Quadratic weighted histopolation on tetrahedral meshes."""
