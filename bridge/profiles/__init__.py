"""Devices as data: the profile model, its loader, and the codec between registers and values."""
