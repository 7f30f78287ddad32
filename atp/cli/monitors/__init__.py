"""The monitors' commands."""
