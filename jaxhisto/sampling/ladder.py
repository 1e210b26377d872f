"""The sets of nodes that a cell may get."""

from jaxhisto.element.node_sets import FIXED, ScatteredNodes

MIDDLE = ScatteredNodes(counts=(1, 32, 64, 256), degree=6, nearest=1e-2)
DENSE = ScatteredNodes(counts=(1, 128, 512, 2048), degree=12, nearest=3e-3)
FINEST = ScatteredNodes(counts=(1, 1024, 8192, 32768), degree=4, nearest=3e-4)
LADDER = (FIXED, MIDDLE, DENSE, FINEST)
ON_FIXED, ON_MIDDLE, ON_DENSE, ON_FINEST = range(len(LADDER))

#: A narrower density rests on too few of a rung's nodes: about one with concentrations above 3.5
#: on the middle rung, and above 6 on the others.
LEAST_BREADTHS = {ON_MIDDLE: 0.43, ON_DENSE: 0.33, ON_FINEST: 0.33}
