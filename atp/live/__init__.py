"""Runs a predictor or a monitor on live streams.

    sources -> intake (clock, gaps, units) -> runner -> actions, dashboard
                                                `-> session log -> replay

`runner.py` says what the loop runs, `runners.py` lists them, and `source.py` says what it reads.
"""
