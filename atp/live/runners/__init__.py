"""What the loop runs: the adapter between streams and a model."""
