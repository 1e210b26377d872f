"""Finding the cells that hold points."""
