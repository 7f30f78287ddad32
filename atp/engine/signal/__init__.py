"""From chunks of samples to timed rows of features."""
