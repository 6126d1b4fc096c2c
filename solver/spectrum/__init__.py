"""Turn calibrated orders into one spectrum: measure the blaze, merge the orders and fit the continuum."""
