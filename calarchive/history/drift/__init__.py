"""Measure how a setup has drifted, and estimate how far it is likely to."""
