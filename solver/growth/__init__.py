"""From a few rows to all, and their order numbers: step 1 of the paper's section 3.4, and its section 3.5."""
