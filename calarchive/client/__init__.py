"""The caller's side of an archive: it finds, reads and writes the user's files, and hands bytes to the backend."""
