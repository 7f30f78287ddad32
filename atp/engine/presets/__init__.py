"""The presets, by name. Each file in this folder that defines one adds it."""

from importlib import import_module
from pkgutil import iter_modules

from atp.engine.presets.base import PRESETS as PRESETS

for _module in iter_modules(__path__):
    import_module(f"{__name__}.{_module.name}")
