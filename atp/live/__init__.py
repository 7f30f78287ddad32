"""Runs a predictor or a monitor on live streams.

sources -> inputs (clock, gaps, units) -> runner -> actions, dashboard
                                            `-> session log -> replay
"""

import lazy_loader

# The names in __init__.pyi load on first use, so reading a session log does not load the loop.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
