"""Frames from the grating equation, independent of the solver's model: for the demo, the tests and the benchmarks."""
