"""The release, recorded with every solution."""

VERSION = "0.2.0"
