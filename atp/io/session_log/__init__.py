"""The log of a live session: its records, and reading them back."""
