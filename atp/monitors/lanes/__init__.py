"""Lane departures, whose reaction times say how alert a driver was."""
