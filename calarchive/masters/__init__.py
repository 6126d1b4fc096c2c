"""Choose the darks, biases and flats for a raw frame, and combine them into masters."""
