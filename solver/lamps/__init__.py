"""Laboratory wavelengths, and how a spectrograph sees them."""
