"""Check a calibration against the science frame that it is to be used on."""
