"""From sources to the calls that the loop makes on a runner."""
