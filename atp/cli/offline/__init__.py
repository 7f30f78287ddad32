"""The commands that fit, evaluate, inspect or make files."""
