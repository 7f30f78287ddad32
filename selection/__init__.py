"""Choose the columns of a matrix that best tell its rows' classes apart."""

import lazy_loader

# The names in __init__.pyi load on first use, so a fit does not wait for scikit-learn.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
