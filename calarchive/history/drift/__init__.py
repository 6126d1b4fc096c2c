"""How a setup has moved, and how far it is likely to."""
