"""Measure the zero point of a science frame's wavelengths, from telluric absorption or the sky's emission lines."""
