"""Files in and out: recordings, event tables, settings and saved models."""
