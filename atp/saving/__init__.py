"""Saved models: the file, what it holds, and writing that survives a crash."""
