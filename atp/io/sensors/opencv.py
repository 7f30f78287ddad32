"""OpenCV, or an error that names the extra which brings it."""

import os
from importlib import import_module
from typing import Any

from atp.core.errors import InputError
from atp.core.extras import how_to_install

# The decoders' own messages would hide ours, which name the file and the remedy.
os.environ.setdefault("OPENCV_FFMPEG_LOGLEVEL", "-8")
os.environ.setdefault("OPENCV_LOG_LEVEL", "SILENT")
try:
    cv2: Any = import_module("cv2")
except ImportError as error:
    raise InputError(f"Eye video needs OpenCV ({error}). {how_to_install('eye')}") from None
