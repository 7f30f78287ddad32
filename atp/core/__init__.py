"""What every part speaks of: recordings, events, spans, decisions, block scores and errors."""
