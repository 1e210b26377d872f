"""Where f is sampled in each cell, and the walk that samples it."""
