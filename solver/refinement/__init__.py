"""Fit the final model: step 2 of the paper's section 3.4, and its section 3.6."""
