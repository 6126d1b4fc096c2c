"""From extracted rows to measured peaks."""
