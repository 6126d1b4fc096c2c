"""Checking, copying and upgrading an archive."""
