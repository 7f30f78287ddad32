"""Predict an event from a live EEG stream just before it happens."""

import lazy_loader

__version__ = "0.3.0"

# The names in __init__.pyi load on first use, so `atp --help` does not wait for NumPy and numba.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
