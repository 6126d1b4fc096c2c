"""The zero point of a science frame's wavelengths, from the lines that the air puts into it."""
