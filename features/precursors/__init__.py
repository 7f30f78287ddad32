"""The features of preset `default`: slow shifts, band power, and their context."""
