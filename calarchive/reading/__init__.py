"""Read files as frames and line lists."""
