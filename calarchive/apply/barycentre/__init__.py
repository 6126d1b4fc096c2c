"""Where a frame was taken and of what, and the barycentric correction that follows."""
