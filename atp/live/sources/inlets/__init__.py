"""LSL streams as sources: which one is meant, the connection to it, and reading it."""
