"""Places: codes, shapes, boundaries and the spatial index."""
