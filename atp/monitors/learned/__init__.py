"""What the monitors that are fitted on lane departures share."""
