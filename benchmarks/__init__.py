"""Benchmarks: the bridge as its own process, against Mosquitto and the simulator."""
