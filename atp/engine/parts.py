"""A predictor's parts, under plain names, for the rest of ATP. Users have `Predictor`."""

from atp.core.decision import Decisions
from atp.core.errors import InputError
from atp.core.recording import Progress, Recording, check_recording
from atp.core.spans import Span
from atp.engine.fitting.training import train
from atp.engine.learning.model import Model
from atp.engine.options import Options
from atp.engine.session import Session


class Parts:
    """The options as given and, once there is a fit, the model and the session that it is in."""

    def __init__(self, options: Options, fitted: tuple[Model, Session] | None = None) -> None:
        self.given, self.fitted = options, fitted

    def fit(
        self, recording: Recording, progress: Progress | None = None
    ) -> dict[str, list[tuple[Span, Decisions]]]:
        """Fit afresh. Gives the decisions in hindsight on each span that was taught."""
        check_recording(recording, "fit")
        model, hindsight = train(recording, self.given, progress)
        self.fitted = model, Session(model, recording.channels)
        return hindsight

    @property
    def options(self) -> Options:
        """Those in force: a fit settles the label, and may drop a target."""
        return self.model.options if self.fitted else self.given

    @property
    def model(self) -> Model:
        return self._both()[0]

    @property
    def session(self) -> Session:
        return self._both()[1]

    def _both(self) -> tuple[Model, Session]:
        if self.fitted is None:
            raise InputError("The predictor is not fitted yet. Call fit or Predictor.load first.")
        return self.fitted
