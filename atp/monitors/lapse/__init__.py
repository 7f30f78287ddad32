"""The lapse monitor, which warns while alpha is raised."""
