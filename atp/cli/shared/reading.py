"""The flags that say how to read a recording, shared by every command that reads one."""

from collections.abc import Callable

from atp.cli.shared.flags import Flags, with_flags

READING_FLAGS: Flags = {
    "events": (
        str,
        "FILE",
        "Event table or gaze export. Default: an _events.tsv, or its own events.",
    ),
    "sfreq": (float, "HZ", "Sampling rate, for a file that lacks it or has it wrong."),
    "unit": (str, "V|mV|uV|nV", "Unit of the stored samples. Default: as stated, if plausible."),
    "channels": (str, "A,B,...", "The EEG channels. Default: all that look like EEG."),
    "exclude": (str, "A,B,...", "Channels to leave out."),
    "signals": (str, "NAME,...", "Channels that are not EEG, to keep in their own units."),
    "signal_file": (str, "FILE", "A table or recording that holds the other signals, at any rate."),
    "signal_sync": (
        str,
        "COLUMN[=LABEL]",
        "The signal file's column of sync pulses, and their label in the EEG.",
    ),
    "signal_offset": (
        float,
        "SECONDS",
        "Added to the signal file's times. With --signal-sync, only a rough guess.",
    ),
    "state_column": (str, "NAME", "Column or channel that is not 0 during an episode."),
    "trigger": (str, "NAME", "Column or channel whose codes are the events."),
    "events_from": (str, "NAME[-NAME]", "Find the events in EOG, EMG, a pedal, or a difference."),
    "event_kind": (
        str,
        "KIND",
        "For --events-from: glances, blinks, bursts or crossings. Default: by the channel.",
    ),
    "event_level": (
        float,
        "LEVEL",
        "For --events-from: the minimum size in µV, or the level crossed. Default: from the noise.",
    ),
    "xdf_stream": (str, "NAME", "The EEG stream of an XDF file that holds several."),
    "event_unit": (str, "s|ms|us|ns|samples", "Unit of the event table's times."),
    "duration_unit": (str, "UNIT", "Unit of the event table's durations, where that differs."),
    "event_origin": (
        str,
        "file|elapsed|clock|acquisition",
        "What the event table's times count from.",
    ),
    "event_offset": (str, "TIME", "Seconds or [-]hh:mm:ss added to every event time."),
    "event_columns": (
        str,
        "ROLE=NAME,...",
        "The columns for onset, duration, end and label, by name or by number from 1.",
    ),
    "event_rows": (str, "COLUMN=VALUE,...", "Use only these rows, such as one participant's."),
    "sync": (
        str,
        "LABEL[=LABEL]",
        "Sync events: their label in the event table, and in the EEG if that differs.",
    ),
    "sync_file": (str, "FILE", "The tracker's sync events, if they are in another file."),
    "sync_tolerance": (float, "SECONDS", "Largest residual of the clocks' fit. Default: 0.02."),
    "glance_gap": (float, "SECONDS", "Longest gap within one glance. Default: 0.3 for gaze."),
    "min_glance": (float, "SECONDS", "Shorter glances are dropped. Default: 0."),
    "keep_bad": (bool, "", "Keep the signal in spans marked bad, and take them as events."),
    "encoding": (str, "NAME", "Encoding of text files, such as cp1251. Default: detected."),
    "decimal": (str, ".|,", "Decimal mark of text files. Default: detected."),
}


def with_reading_options(command: Callable[..., None]) -> Callable[..., None]:
    """Replace a command's `reading` parameter with the reading flags.

    The command gets those that were given, as plain keyword arguments for `read_recording`.
    """
    return with_flags(command, "reading", READING_FLAGS)


def with_eeg_reading_options(command: Callable[..., None]) -> Callable[..., None]:
    """The same, for a command that takes no other signals."""
    flags = {name: flag for name, flag in READING_FLAGS.items() if not name.startswith("signal")}
    return with_flags(command, "reading", flags)
