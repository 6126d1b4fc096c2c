"""What a setup's solutions say together: statuses, epochs, drift, configurations and line lists."""
