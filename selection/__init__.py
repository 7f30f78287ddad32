"""Choose the columns of a matrix that best tell its rows' classes apart."""

from typing import TYPE_CHECKING, Any

from atp.selection.search import Selection, floating_search

if TYPE_CHECKING:
    from atp.selection.selector import FloatingSelector

__all__ = ["FloatingSelector", "Selection", "floating_search"]


def __getattr__(name: str) -> Any:
    # Loaded on first use, since scikit-learn takes a second to import.
    if name == "FloatingSelector":
        from atp.selection.selector import FloatingSelector

        return FloatingSelector
    raise AttributeError(f"module 'atp.selection' has no attribute {name!r}")
