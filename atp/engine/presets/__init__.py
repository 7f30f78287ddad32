"""The presets, by name."""

from atp.engine.presets.base import Preset
from atp.engine.presets.default import DefaultSettings
from atp.engine.presets.paper import PaperSettings

PRESETS: dict[str, type[Preset]] = {"default": DefaultSettings, "paper": PaperSettings}
