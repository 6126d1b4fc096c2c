"""The release, recorded with every solution."""

VERSION = "0.1.0"
