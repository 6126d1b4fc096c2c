"""Grow a solution from a few rows to all, and number the orders: the paper's sections 3.4 (step 1) and 3.5."""
