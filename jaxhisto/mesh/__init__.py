"""Tetrahedral meshes: geometry, topology, search and refinement."""
