"""What a setup's solutions say together: statuses, epochs, drift, and which one to use."""
