"""The release, recorded with every solution."""

VERSION = "0.3.0"
