"""The data types that the solver's stages pass on and return, and the paper's model (section 3, equation 2)."""
