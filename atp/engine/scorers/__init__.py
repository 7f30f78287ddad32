"""Scorers: feature rows in, scores out, learning after each event."""
