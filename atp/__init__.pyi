from .advice import Advice as Advice
from .advice import Advisor as Advisor
from .decision import Decision as Decision
from .errors import InputError as InputError
from .io.read import read_recording as read_recording
from .predictor import Predictor as Predictor
from .recording import Event as Event
from .recording import Recording as Recording

__version__: str
