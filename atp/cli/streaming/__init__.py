"""The commands that run on live streams, or replay them."""
