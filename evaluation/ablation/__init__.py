"""Ablations: the same evaluation with one thing varied, and what that changes."""
