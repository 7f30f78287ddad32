"""Read a file of events, whatever its kind."""

from pathlib import Path

from atp.core.paths import existing_file
from atp.io.event_files import mne_marks
from atp.io.event_files.gaze.eyelink import is_eyelink, read_eyelink
from atp.io.event_files.gaze.samples import read_gaze_samples
from atp.io.event_files.log import EventLog
from atp.io.event_files.tables.episodes import table_log
from atp.io.event_files.tables.makers import add_companions
from atp.io.event_files.tables.table import is_parquet, open_table
from atp.io.foreign import refuse_foreign
from atp.io.read_options import ReadOptions
from atp.io.tables.text import open_text

_SNIFFED_CHARACTERS = 20_000


def read_log(path: str | Path, options: ReadOptions, sfreq: float | None) -> EventLog:
    """`sfreq` is the rate of any times that are given in samples."""
    path = existing_file(path)
    refuse_foreign(path)
    if path.name.lower().endswith(mne_marks.BINARY_SUFFIXES):
        return mne_marks.read_marks(path, sfreq)
    beginning = "" if is_parquet(path) else beginning_of(path, options.encoding)
    if is_eyelink(beginning):
        return read_eyelink(path, options)
    log = read_gaze_samples(path, options) or table_log(open_table(path, options), sfreq)
    mne_marks.take_text_origin(log, beginning)
    add_companions(log, path)
    return log


def beginning_of(path: Path, encoding: str | None) -> str:
    with open_text(path, encoding, quietly=True) as file:
        return file.read(_SNIFFED_CHARACTERS)
