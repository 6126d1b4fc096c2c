"""Derive statuses, epochs, drift, configurations and line lists from the history of a setup's solutions."""
