"""Find a rough solution for a few rows: the paper's sections 3.1 to 3.3, and methods that need no overlaps."""
