"""From recordings to a model that is ready to stream."""
