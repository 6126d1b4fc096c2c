"""Find a frame's site and target, and compute its barycentric correction."""
