"""What a user can set for a target, and how each value is checked."""
