"""Simulated devices and a timed line, for the demo, the tests and the benchmarks."""
