"""Read text files: line lists and tables of measured lines."""
