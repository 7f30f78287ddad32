"""Judgements about samples that every format shares: channels, units, timing and gaps."""
