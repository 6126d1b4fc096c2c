"""Encode the messages between a client and the server: JSON, with files and `.npy` arrays. Pickle is never used."""
