"""The features of preset `default`: slow shifts, band power, their context, and sources."""
