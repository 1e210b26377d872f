"""Error estimates and adaptive refinement."""
