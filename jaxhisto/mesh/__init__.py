"""Tetrahedral meshes: geometry, topology, search, refinement and sharding."""
