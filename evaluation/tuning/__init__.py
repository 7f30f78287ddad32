"""Choosing settings on the training part."""
