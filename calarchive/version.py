"""The release, recorded with every solution."""

VERSION = "0.4.0"
