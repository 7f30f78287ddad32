"""From scores to alarms and probabilities: the threshold, the budget and the calibration."""
