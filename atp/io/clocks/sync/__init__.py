"""Another clock fitted to the recording's, from events that both recorded."""
