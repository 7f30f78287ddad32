"""What warnings did: those that were delivered, against those that were withheld at random."""
