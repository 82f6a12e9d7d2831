"""Straight on a bus, with no broker: what `scan`, `read`, `write` and `monitor` do."""
