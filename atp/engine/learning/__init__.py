"""From rows to decisions, and from lessons to better ones."""
