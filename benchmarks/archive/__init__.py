"""How right the archive's answers are, and how well it survives."""
