"""How each spectrograph is doing: its figures over time, and what needs attention."""
