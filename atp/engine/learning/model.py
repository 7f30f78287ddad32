"""A fitted model."""

from dataclasses import dataclass

from atp.core.montage import Montage
from atp.engine.learning.learner import Learner
from atp.engine.options import Options


@dataclass
class Model:
    """All that carries over from one session to the next."""

    options: Options
    montage: Montage
    sfreq: float
    episodes_last: bool
    features: dict[str, list[str]]
    learners: dict[str, Learner]
