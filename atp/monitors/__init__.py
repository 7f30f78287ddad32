"""Vigilance monitors: small streaming classes that take the same chunks as the predictor."""

import lazy_loader

# The names in __init__.pyi load on first use, so only the eye needs OpenCV.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
