"""What a study leaves in its folder: the report, the methods, and how to repeat it."""
