from .sources.base import Layout as Layout
from .start import run as run
