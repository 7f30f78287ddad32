"""Clocks, timestamps and the regular grid of samples."""
