"""What is done with each output: printing, sound, LSL or the user's own code."""
