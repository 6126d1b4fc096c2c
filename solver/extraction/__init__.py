"""Turn an image and its traces into a spectrum for each order, by optimal extraction (Horne 1986)."""
