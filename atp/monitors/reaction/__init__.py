"""The reaction monitor, which estimates the reaction time."""
