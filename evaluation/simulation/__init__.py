"""Simulated drives, for the demo, for tests and for trying a design."""
