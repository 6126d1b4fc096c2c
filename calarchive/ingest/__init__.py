"""Sort files by what lit them, solve the arcs, and file them in the archive."""
