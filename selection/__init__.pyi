from .search import floating_search as floating_search
from .selector import FloatingSelector as FloatingSelector
