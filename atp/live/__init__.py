"""Runs a predictor or a monitor on live streams.

    sources -> intake (clock, gaps, units) -> runner -> actions, dashboard
                                                `-> session log -> replay

`runner.py` says what the loop runs, `runners.py` lists them, and `source.py` says what it reads.
"""

import lazy_loader

# The names in __init__.pyi load on first use, so reading a session log does not load the loop.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
