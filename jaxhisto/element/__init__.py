"""The reference tetrahedron: quadrature, densities, functionals and elements."""
