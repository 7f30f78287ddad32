"""Detectors that find events in one signal as it streams: EOG, EMG, or a pedal."""
