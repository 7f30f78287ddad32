"""The evaluation of many recordings, on many cores or machines."""
