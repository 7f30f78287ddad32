from .drowsiness.monitor import DrowsinessMonitor as DrowsinessMonitor
from .lapse.monitor import LapseMonitor as LapseMonitor
from .microsleep.head import HeadTracker as HeadTracker
from .microsleep.monitor import MicrosleepMonitor as MicrosleepMonitor
from .microsleep.pupil import Pupil as Pupil
from .microsleep.pupil import PupilTracker as PupilTracker
from .reaction.monitor import ReactionMonitor as ReactionMonitor
from .shared.trials import label_trials as label_trials
