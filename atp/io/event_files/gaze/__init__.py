"""Exports with a row for each gaze sample, which are read in blocks."""
