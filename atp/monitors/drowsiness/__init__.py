"""The drowsiness monitor, which tells drowsy from alert."""
