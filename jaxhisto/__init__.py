"""Quadratic weighted histopolation on tetrahedral meshes.

The public names are listed in `__init__.pyi`. Each loads at its first use, so that the
command line can answer `--help` without starting JAX.
"""

import lazy_loader

from jaxhisto import moved

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
moved.keep_old_paths()
