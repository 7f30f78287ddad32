from .core.decision import Decision as Decision
from .core.errors import InputError as InputError
from .core.recording import Event as Event
from .core.recording import Recording as Recording
from .engine.advice import Advice as Advice
from .engine.advice import Advisor as Advisor
from .io.read import read_recording as read_recording
from .predictor import Predictor as Predictor

__version__: str
