"""Which darks, biases and flats serve a raw frame, and the masters that are made of them."""
