"""Text files: line lists and tables of measured lines."""
