"""A rough solution for a few rows: the paper's sections 3.1 to 3.3, and the ways in that need no overlaps."""
