"""Files from sensors other than EEG: video and accelerometers."""
