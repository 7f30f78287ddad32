"""Read a recording and its events, whatever the format."""

from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import Any

from atp.core.errors import InputError, existing_file
from atp.core.recording import Event, Recording
from atp.io.assemble import Reading, assemble
from atp.io.event_files.read import read_log
from atp.io.formats import bids
from atp.io.read_errors import refuse_unsupported
from atp.io.read_options import ReadOptions
from atp.io.session_log import is_session, read_session
from atp.io.signals import add_events_and_signals
from atp.io.source import RawData
from atp.io.tables.blocks import PARQUET_SUFFIXES
from atp.io.timing import warn_of_other_rate

_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".tab", ".dat")
TABLE_SUFFIXES = _TEXT_SUFFIXES + PARQUET_SUFFIXES
EVENT_SUFFIXES = (".asc", ".log", ".eve", ".xls", ".tsv.gz")
# The module and function that read each suffix. Named, so that only the one needed is imported.
READERS = {
    **dict.fromkeys((".edf", ".bdf", ".gdf"), ("edf", "read_edf")),
    **dict.fromkeys((".fif", ".fif.gz"), ("mne_files", "read_fif")),
    **dict.fromkeys((".vhdr", ".vmrk", ".eeg"), ("mne_files", "read_brainvision")),
    **dict.fromkeys((".set", ".fdt"), ("mne_files", "read_eeglab")),
    ".mff": ("mne_files", "read_mff"),
    ".cnt": ("mne_files", "read_cnt"),
    **dict.fromkeys((".xdf", ".xdfz", ".xdf.gz"), ("xdf", "read_xdf")),
    **dict.fromkeys(PARQUET_SUFFIXES, ("sample_tables", "read_parquet")),
    **dict.fromkeys(_TEXT_SUFFIXES, ("sample_tables", "read_sample_table")),
}


def read_recording(path: str | Path, events: str | Path | None = None, **options: Any) -> Recording:
    """Read a file's EEG and its events.

    Parameters
    ----------
    path : str or Path
        EDF, BDF, GDF, FIF, BrainVision, EEGLAB, CNT, MFF, XDF, Parquet, CSV or a session log.
    events : str or Path, optional
        A table of events, or an eye tracker's export. By default the events come from an
        ``_events.tsv`` beside the file, or else from the file itself.
    **options
        The keywords below. Each is optional, and is also a flag of the commands.

    Returns
    -------
    Recording
        In microvolts, with events in seconds from the first sample. Its `notes` list the
        assumptions made.

    Other Parameters
    ----------------
    sfreq : float
        The sampling rate in Hz, where the file lacks it or has it wrong.
    unit : {"V", "mV", "uV", "nV"}
        The unit of the stored samples.
    channels, exclude : str or sequence of str
        The EEG channels; the channels to leave out.
    xdf_stream : str
        The EEG stream of an XDF file that has several: its name, source id or number.
    encoding : str
        The encoding of text files, such as "cp1252".
    decimal : {".", ","}
        The decimal mark of text files.
    keep_bad : bool
        Keep the signal in spans that are marked bad or have no gaze. Marked spans become events.
    state_column : str
        A column or channel that is not 0 during an episode.
    trigger : str
        A column or channel whose codes are the events.
    events_from : str
        Find the events in this channel, such as "HEOG", or in a difference such as "F7-F8".
    event_kind : {"glances", "blinks", "bursts", "crossings"}
        What `events_from` looks for. By default the channel's type or name decides.
    event_level : float
        The threshold for `events_from`, in µV or the channel's unit. By default its noise sets it.
    event_columns : str
        The event table's columns, by name or number from 1, as in "onset=A,end=B,label=C".
    event_rows : str
        Use only these rows of the event table, as in "Participant=P01".
    event_unit, duration_unit : {"s", "ms", "us", "ns", "samples"}
        The unit of the event table's times; the unit of its durations, where that differs.
    event_origin : {"file", "elapsed", "clock", "acquisition"}
        What event times count: seconds of stored samples, seconds with pauses included, the
        recording's own clock, or seconds from the start of acquisition, as MNE does.
    event_offset : float or str
        Seconds, or "[-]hh:mm:ss", to add to every event.
    glance_gap : float
        The longest gap within one glance, in seconds. For gaze exports it is 0.3 by default.
    min_glance : float
        Drop glances that are shorter than this, in seconds.
    sync : str
        The label of sync events that both clocks recorded, or "THEIRS=OURS" if the event file and
        the recording label them differently. They correct the offset and drift of the events.
    sync_file : str or Path
        The file that holds the tracker's sync events, if the event file does not.
    sync_tolerance : float
        The largest error allowed in the fit of the clocks, in seconds. 0.02 by default.
    signals : str or sequence of str
        Signals that are not EEG, such as a wheel or EOG, to keep as further rows.
    signal_file : str or Path
        A table or recording that holds such signals. "{stem}" stands for the stem of `path`.
    signal_sync : str
        The column of sync pulses in `signal_file`, or "COLUMN=LABEL". By default, `sync`.
    signal_offset : float
        Seconds to add to the times of `signal_file`.

    Examples
    --------
    >>> import atp, numpy as np
    >>> samples = np.random.default_rng(0).normal(0, 20, (500, 2))
    >>> np.savetxt("eeg.csv", samples, delimiter=",", header="Cz,Pz", comments="")
    >>> atp.read_recording("eeg.csv", sfreq=100)
    <Recording eeg.csv: 2 channels, 100 Hz, 5 s, 0 events>
    """
    if not isinstance(events, str | PathLike | None):
        raise InputError(
            f"`events` must be a file's path, not {type(events).__name__}. Give events that are "
            "in memory to atp.Recording or atp.Recording.from_mne."
        )
    return read_file(path, events, ReadOptions.from_keywords(options)).recording


def read_raw(raw: Any, events: Any, keywords: dict[str, Any]) -> Recording:
    """The same, from an MNE `Raw`."""
    from atp.io.formats.mne_raw import from_raw

    options = ReadOptions.from_keywords(keywords)
    reading, log = from_raw(raw, events, options)
    return add_events_and_signals(reading, options, log, None, open_source).recording


def read_file(path: str | Path, events: str | Path | None, options: ReadOptions) -> Reading:
    path = recording_path(path)
    beside = None
    if not (events or options.state_column or options.trigger):
        beside = bids.sidecar(path, "events")
        events = beside or (_marker_file(path) if options.events_from is None else None)
    events = existing_file(events) if events else None
    source = open_source(path, options)
    bids.apply_sidecars(source, path, options.encoding)
    log = read_log(events, options, source.sfreq) if events else None
    if log and beside:
        log.is_sidecar = True
    return add_events_and_signals(assemble(source, options), options, log, path, open_source)


def is_bundle(path: Path) -> bool:
    """Whether a folder of this name is one recording."""
    return path.suffix.lower() == ".mff"


def recording_path(path: str | Path) -> Path:
    return Path(path) if is_bundle(Path(path)) and Path(path).is_dir() else existing_file(path)


def _marker_file(path: Path) -> Path | None:
    """Mentalab writes `drive_Marker.csv` beside `drive_ExG.csv`."""
    markers = path.with_name(path.name.replace("_ExG.csv", "_Marker.csv"))
    return markers if markers != path and markers.is_file() else None


def suffix_of(path: Path) -> str:
    suffixes = path.suffixes[-2:] if path.suffix.lower() == ".gz" else [path.suffix]
    return "".join(suffixes).lower()


def open_source(path: Path, options: ReadOptions) -> RawData:
    # A session log may have any name.
    if is_session(path):
        return _with_rate(read_session(path, options), path, options)
    refuse_unsupported(path)
    if suffix_of(path) in EVENT_SUFFIXES:
        raise InputError(f"{path.name} holds events or gaze, not EEG. Give it with --events.")
    if suffix_of(path) not in READERS:
        raise InputError(
            f"{path.name} is not in a format that ATP reads. Export it as EDF, BDF, GDF, FIF, "
            "BrainVision (.vhdr), EEGLAB (.set), Neuroscan (.cnt), MFF, XDF, Parquet or CSV."
        )
    if path.is_file() and path.stat().st_size == 0:
        raise InputError(f"{path.name} is empty. Check that it was saved or copied whole.")
    module, function = READERS[suffix_of(path)]
    source: RawData = getattr(import_module(f"atp.io.formats.{module}"), function)(path, options)
    return _with_rate(source, path, options)


def _with_rate(source: RawData, path: Path, options: ReadOptions) -> RawData:
    if options.sfreq and options.sfreq != source.sfreq:
        _override_rate(source, options.sfreq)
    elif options.sfreq:
        source.notes.insert(0, f"The rate is {source.sfreq:g} Hz, as --sfreq says.")
    elif suffix_of(path) not in TABLE_SUFFIXES:
        source.notes.insert(0, f"The rate of {source.sfreq:g} Hz is from the header.")
    return source


def _override_rate(source: RawData, sfreq: float) -> None:
    """The file's own events stay on their samples."""
    stated, scale = source.sfreq, source.sfreq / sfreq
    source.events = [Event(e.onset * scale, e.duration * scale, e.label) for e in source.events]
    source.pauses = [(at * scale, length) for at, length in source.pauses]
    source.sfreq, source.from_clock = sfreq, None
    warn_of_other_rate(source, stated)
