"""A read-only page on 127.0.0.1 that shows a live session."""
