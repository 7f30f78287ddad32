"""Ways to run a predictor over a recording, which all give what it would give live."""
