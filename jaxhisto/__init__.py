"""Quadratic weighted histopolation on tetrahedral meshes."""

from jaxhisto.element.densities import Beta, Density, Dirichlet, FunctionDensity, Mixture, Uniform
from jaxhisto.element.element import CustomElement, Element
from jaxhisto.element.families import EdgeFace, FaceVolume, Interior, Linear, Volumetric
from jaxhisto.element.functionals import Moments, QuadraticMoments, WeightedSums
from jaxhisto.element.parameters import parameter
from jaxhisto.element.strategies import GeneralEdgeFace, GeneralFaceVolume, GeneralVolumetric
from jaxhisto.field.errors import l1_error, l2_error, max_error
from jaxhisto.field.field import Field
from jaxhisto.field.reconstruction import from_moments, from_samples, moments, nodes, reconstruct
from jaxhisto.mesh.cube import cube_mesh
from jaxhisto.mesh.mesh import Mesh
from jaxhisto.tuning.descent import tune
from jaxhisto.tuning.grid import grid_search
from jaxhisto.tuning.objective import Objective
from jaxhisto.tuning.sweep import sweep
from jaxhisto.field.image import Image
from jaxhisto.io.fields import read_field, write_field
from jaxhisto.io.formula import parse_formula
from jaxhisto.io.images import read_image
from jaxhisto.io.meshes import read_mesh, read_mesh_data
from jaxhisto.io.tables import read_table
