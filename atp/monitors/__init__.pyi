from .drowsiness import DrowsinessMonitor as DrowsinessMonitor
from .head import HeadTracker as HeadTracker
from .lapse import LapseMonitor as LapseMonitor
from .microsleep import MicrosleepMonitor as MicrosleepMonitor
from .pupil import Pupil as Pupil
from .pupil import PupilTracker as PupilTracker
from .reaction import ReactionMonitor as ReactionMonitor
from .trials import label_trials as label_trials
