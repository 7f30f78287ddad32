"""Two studies of the same people, set side by side."""
