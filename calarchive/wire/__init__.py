"""What travels between a client and the server: JSON, with files and `.npy` arrays beside it. Never a pickle."""
