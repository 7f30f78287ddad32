"""How well the predictor and the monitors do, beside their rivals and chance."""
