"""What the stages pass on and hand back, and the model of the paper's section 3 (its equation 2)."""
