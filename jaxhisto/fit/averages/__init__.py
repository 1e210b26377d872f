"""Quadratics from one mean a cell."""
