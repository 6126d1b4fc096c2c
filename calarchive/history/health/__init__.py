"""Report each spectrograph's health: its quality figures over time, and what needs attention."""
