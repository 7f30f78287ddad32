"""Events from tables, markers and trigger channels, and their place in a recording."""
