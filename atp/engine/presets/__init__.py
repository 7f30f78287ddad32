"""The presets, by name."""

from atp.presets.default import DefaultSettings
from atp.presets.paper import PaperSettings
from atp.settings import Settings

PRESETS: dict[str, type[Settings]] = {"default": DefaultSettings, "paper": PaperSettings}
