"""Robust fits and look-ups. Nothing here knows of spectra."""
