"""The SQL archive: its tables, and how things go into them and come back."""
