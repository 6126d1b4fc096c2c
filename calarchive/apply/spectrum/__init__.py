"""What makes a calibrated frame ready to use: one merged spectrum, and the cards that describe it."""
