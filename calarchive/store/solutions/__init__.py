"""Solutions: writing, loading and listing them, and their verdicts and shifts."""
