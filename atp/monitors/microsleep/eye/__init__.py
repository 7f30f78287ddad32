"""From video of an eye to its pupil, blinks and closure."""
