"""Find where the orders lie on an image, and how wide and tilted they are."""
