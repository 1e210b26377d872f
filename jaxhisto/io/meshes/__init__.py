"""Tetrahedral meshes from the files of other programs."""

from jaxhisto.io.meshes.reading import read_mesh, read_mesh_data, source_files

__all__ = ["read_mesh", "read_mesh_data", "source_files"]
