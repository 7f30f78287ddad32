"""Replay, scoring, tuning and the simulator."""

import lazy_loader

# The names in __init__.pyi load on first use, so a command pays only for what it runs.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
