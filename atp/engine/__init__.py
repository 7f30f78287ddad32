"""From samples and marks to decisions, and all that is learned on the way."""
