"""Does a calibration fit a frame? What the frame itself says for and against."""
