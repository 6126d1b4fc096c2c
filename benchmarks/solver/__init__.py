"""How often the solver is right, and how well it knows its errors."""
