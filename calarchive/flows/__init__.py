"""What each command does from end to end: the only code that joins reading, solving, storing and writing."""
