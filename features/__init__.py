"""Samples to numbers: causal filters, windows, first-level and trend features."""

import lazy_loader

# The names in __init__.pyi load on first use, so reading a file does not wait for numba.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
