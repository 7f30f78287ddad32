"""A model and its learners, which score rows and learn from lessons."""
