"""The parts of simulated EEG: a head, its background and planted precursors."""
