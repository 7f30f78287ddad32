"""Writing a session's log, and running it again offline."""
