"""From files to frames and line lists."""
