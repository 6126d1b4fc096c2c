"""Read FITS files: their arrays, extracted or raw, and the wavelengths that they state."""
