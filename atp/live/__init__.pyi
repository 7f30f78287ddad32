from .source import Layout as Layout
from .start import run as run
