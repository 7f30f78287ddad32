"""The microsleep monitor, which fuses the eye, the head and EEG."""
