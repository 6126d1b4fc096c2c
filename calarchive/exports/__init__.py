"""The formats of the files that calarchive writes."""
