"""Find and measure the peaks in extracted rows."""
