"""Files in and out. `read.py` is the way in."""
