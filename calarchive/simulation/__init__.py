"""Simulate frames for the demo, the tests and the benchmarks, by the grating equation and not the solver's model."""
