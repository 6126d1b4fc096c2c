"""From calibrated orders to one spectrum: the blaze, the merging and the continuum."""
