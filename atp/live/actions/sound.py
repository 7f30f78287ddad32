"""Plays a cue's tone through the system's own player."""

import shutil
import subprocess
import sys
import tempfile
import wave
from pathlib import Path

import numpy as np

from atp.core.errors import notice
from atp.live.actions.message import Message

_RATE, _FADE_SECONDS = 44_100, 0.005
_PLAYERS = ("afplay", "paplay", "pw-play", "aplay")


def write_tone(path: Path, hertz: float, seconds: float) -> None:
    times = np.arange(round(seconds * _RATE)) / _RATE
    # Without a fade, the tone would begin and end with a click.
    fade = np.minimum(1.0, np.minimum(times, seconds - times) / _FADE_SECONDS)
    with wave.open(str(path), "wb") as file:
        file.setparams((1, 2, _RATE, 0, "NONE", ""))
        file.writeframes(
            (16_000 * fade * np.sin(2 * np.pi * hertz * times)).astype("<i2").tobytes()
        )


class Speaker:
    def __init__(self) -> None:
        self._player = next(filter(None, map(shutil.which, _PLAYERS)), None)
        if not self._player and sys.platform != "win32":
            notice(
                f"None of {', '.join(_PLAYERS)} is installed, so sounds are the terminal's bell."
            )

    def __call__(self, message: Message) -> None:
        cue = message.cue
        if cue is None or cue.tone is None or message.is_stale:
            return
        with tempfile.TemporaryDirectory(prefix="atp-") as folder:
            write_tone(path := Path(folder, "tone.wav"), cue.tone, cue.seconds)
            if sys.platform == "win32":
                import winsound

                winsound.PlaySound(str(path), winsound.SND_FILENAME)
            elif self._player:
                command = [self._player, str(path)]
                subprocess.run(command, check=True, capture_output=True, timeout=cue.seconds + 5)
            else:
                print("\a", end="", file=sys.stderr, flush=True)
