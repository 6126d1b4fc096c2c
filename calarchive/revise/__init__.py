"""Record decisions, and replace the results that facts and decisions have made stale."""
