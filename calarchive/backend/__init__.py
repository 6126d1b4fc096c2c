"""The backend: all that an archive does, on files that are only bytes and a name. It opens none of the user's paths."""
