"""The tables of events and gaze that are known by their columns, as their makers describe them."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class EventLayout:
    """Columns are named in small letters without spaces, whole or as `key_of` shortens them.

    A table has this layout if it has all the columns of one of the sets in `signs`.
    """

    name: str = ""
    signs: str = ""
    # How its first line must begin.
    title: str = ""
    # For each role, the names of its column, best first.
    columns: dict[str, str] = field(default_factory=dict)
    # Whether other columns, such as a study's own variables, have no role whatever their names.
    is_complete: bool = False
    # The units that hold where the header states none.
    units: dict[str, str] = field(default_factory=dict)
    has_own_clock: bool = True
    # The label of a row that has none.
    unnamed: str = ""
    # A pattern for the columns among which the user must choose the onset.
    onsets: str = ""
    # What stands between the names of areas that overlap.
    joined_by: str = ""
    # The rest is about exports with a row for each gaze sample.
    is_samples: bool = False
    # A column whose value must mostly be that of the row before.
    repeating: str = ""
    # A column, and a pattern that it has on the eye tracker's rows.
    sensor: tuple[str, str] = ("", "")
    # A column, its value on a message's row, and how many columns on the text is.
    message_tag: tuple[str, str, int] = ("", "", 0)
    # A column of messages that share the samples' rows.
    held_messages: str = ""


_MS = dict.fromkeys(("onset", "duration", "end"), "ms")
_US = dict.fromkeys(_MS, "us")
_S = dict.fromkeys(_MS, "s")
_OF_BORIS = {"label": "behavior", "subject": "subject", "observation": "observationid"}
_OF_SMI = "laoihit raoihit baoihit"
_OF_GAZEPOINT = {"area": "aoi", "ticks": "timetickf10000000"}
_OF_IMOTIONS = {"area": "gazeaoi aoisgazedat fixationaoi", "movement": "gazeeventtype"}
_SMART_EYE_AREA = "closestworldintersectionobjectname"

UNKNOWN = EventLayout(has_own_clock=False)
# Known by its file's name too. `event_type` is what the HED examples call `trial_type`.
BIDS = EventLayout(
    "BIDS",
    columns={"onset": "onset", "duration": "duration", "label": "trialtype eventtype label value"},
    is_complete=True,
    has_own_clock=False,
)
BEGAZE_EVENTS = EventLayout("SMI BeGaze", "start | time", title="[BeGaze]", units=_US)
PRESENTATION = EventLayout(
    "Presentation",
    "eventtype code time ttime",
    columns={"label": "code"},
    units={"onset": "0.1 ms", "duration": "0.1 ms"},
)
PUPIL_CLOUD = EventLayout(
    "Pupil Cloud",
    "recordingid timestamp | recordingid starttimestamp | recordingid fixationid "
    "| gazedetectedonsurface | fixationdetectedonsurface | timestamp[ns] name type",
    columns={"label": "name"},
)

# The first that fits counts.
LAYOUTS = (
    BEGAZE_EVENTS,
    EventLayout(
        "Presentation",
        "eventtype code time",
        title="Scenario -",
        columns=PRESENTATION.columns,
        units=PRESENTATION.units,
    ),
    EventLayout(
        "BORIS",
        "behavior behavioralcategory start(s) stop(s)",
        columns={"onset": "start(s)", "end": "stop(s)", **_OF_BORIS},
        is_complete=True,
        has_own_clock=False,
    ),
    EventLayout(
        "BORIS",
        "behavior behavioralcategory time status | behavior behavioralcategory time behaviortype",
        columns={"onset": "time", "status": "behaviortype status", **_OF_BORIS},
        is_complete=True,
        has_own_clock=False,
    ),
    EventLayout(
        "Tobii", "toi eventindex | toi recordingtimestamp | toi eyemovementtype", units=_MS
    ),
    # Its timestamps may be in either unit. The glasses' other sensors have rows among the gaze.
    EventLayout(
        "Tobii",
        "recordingtimestamp | eyemovementtype",
        units={"duration": "ms"},
        sensor=("sensor", r"^(?!.*(gyro|accel|magnet|imu|mouse|key|gsr|ttl|sync))"),
    ),
    EventLayout("Pupil Core", "starttimestamp filterresponse", units=_S, unnamed="blink"),
    EventLayout(
        "Pupil Core",
        "starttimestamp dispersion | starttimestamp startframeindex | starttimestamp normposx "
        "| starttimestamp worldtimestamp",
        units={"onset": "s", "duration": "ms"},
        unnamed="fixation",
    ),
    EventLayout("Pupil Core", "worldtimestamp | gazetimestamp", units={"onset": "s"}),
    PUPIL_CLOUD,
    EventLayout(
        "SMI BeGaze",
        "eventstarttrialtime | eventstartrawtime | recordingtime trial | recordingtime timeofdayhm",
        units=_MS,
    ),
    EventLayout(
        "SMI BeGaze",
        " | ".join(
            f"time type trial {each}" for each in f"lporxpx rporxpx bporxpx {_OF_SMI}".split()
        ),
        columns={"onset": "time", "area": _OF_SMI},
        is_complete=True,
        units=_US,
        is_samples=True,
        message_tag=("type", "MSG", 2),
    ),
    EventLayout("EyeLink Data Viewer", "currentfixstart", units=_MS),
    # Its event type is only ever a start, a stop or a point.
    EventLayout(
        "Noldus Observer",
        "timerelativesf | timerelativehmsf | timerelativehms | datetimeabsolutedmyhmsf",
        columns={"status": "eventtype"},
        units={"onset": "s", "duration": "s"},
    ),
    PRESENTATION,
    # Both exports have the same columns. TIME begins again with each media item; the ticks go on.
    EventLayout(
        "Gazepoint",
        "fpogs fpogd fpogid",
        columns={"onset": "time", **_OF_GAZEPOINT},
        is_complete=True,
        units={"onset": "s", "ticks": "100 ns"},
        joined_by="-",
        is_samples=True,
        repeating="fpogid",
        held_messages="user",
    ),
    # A fixation's row is that of its last sample, so TIME is when it ended.
    EventLayout(
        "Gazepoint",
        "fpogs fpogd",
        columns={"onset": "fpogs", "duration": "fpogd", "stamp": "time", **_OF_GAZEPOINT},
        is_complete=True,
        units={"onset": "s", "duration": "s", "ticks": "100 ns"},
        unnamed="fixation",
        joined_by="-",
    ),
    EventLayout(
        "iMotions",
        "eventsource utctimestamp",
        columns={"onset": "utctimestamp", "take": "name", **_OF_IMOTIONS},
        is_complete=True,
        is_samples=True,
        sensor=("eventsource", r"\bET\b|eye|gaze|tobii"),
    ),
    EventLayout(
        "iMotions",
        "row timestamp eventsource",
        columns={"onset": "timestamp", **_OF_IMOTIONS},
        is_complete=True,
        units=_MS,
        joined_by=";",
        is_samples=True,
        sensor=("etgazeleftx", r"\d"),
    ),
    # TimeStamp is the steadier clock. RealTimeClock dates it, as Windows counts from 1601.
    EventLayout(
        "Smart Eye",
        f"framenumber realtimeclock | {_SMART_EYE_AREA} | filtered{_SMART_EYE_AREA}",
        columns={
            "onset": "timestamp realtimeclock",
            "filetime": "realtimeclock",
            "area": f"{_SMART_EYE_AREA} filtered{_SMART_EYE_AREA}",
        },
        is_complete=True,
        units={"onset": "100 ns"},
        is_samples=True,
    ),
    EventLayout(
        "PyGaze",
        "timestamp event gazepointx validityleft",
        units={"onset": "ms"},
        is_samples=True,
    ),
    EventLayout("PsychoPy", "psychopyversion | expname framerate", units=_S, onsets=r".+\.started"),
)
