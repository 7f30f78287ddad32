"""Loads Lab Streaming Layer with discovery kept on this machine, and finds and makes streams."""

import os
import time
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

from atp.core.errors import InputError, notice
from atp.core.extras import how_to_get_liblsl, how_to_install
from atp.live.sources.base import now

_QUIET = "[log]\nlevel = -3\n"
_THIS_MACHINE = (
    "[ports]\nIPv6 = disable\n[multicast]\nResolveScope = machine\nListenAddress = 127.0.0.1\n"
    "[lab]\nKnownPeers = {127.0.0.1}\n"
)
_CONFIG_FILES = ("lsl_api.cfg", "~/lsl_api/lsl_api.cfg", "/etc/lsl_api/lsl_api.cfg")
_SCOPES = ("machine", "link", "site", "organization", "global")
# liblsl asks the known peers only after half a second, so a shorter search misses streams.
SEARCH_SECONDS = 1.0
_LINGER_SECONDS = 1.0

_scope: str | None = None


def own_config() -> Path | None:
    """The user's LSL settings. liblsl would pass over a bad file, and search the whole site."""
    named = os.environ.get("LSLAPICFG")
    if named and not os.path.isfile(named):
        raise InputError(f"LSLAPICFG names {named}, which is not a file. Correct it, or unset it.")
    paths = [named] if named else map(os.path.expanduser, _CONFIG_FILES)
    path = next((Path(each) for each in paths if os.path.isfile(each)), None)
    if path:
        _check_config(path)
    return path


def _check_config(path: Path) -> None:
    section, seen = "", set()
    for number, line in enumerate(path.read_bytes().decode("latin-1").split("\n"), 1):
        name, equals, value = (part.strip() for part in line.partition("="))
        if line.startswith(";") or not line.strip():
            continue
        if line.startswith("[") and "]" in line:
            section = line.partition("]")[0]
            continue
        if not (name and equals and value) or line.startswith(("[", "\xef\xbb\xbf")):
            remedy = "Write [section], NAME = VALUE or '; comment', with no byte-order mark"
        elif (section, name) in seen:
            remedy = "Give each setting once"
        elif name == "ResolveScope" and value not in _SCOPES:
            remedy = f"Choose from: {', '.join(_SCOPES)}"
        else:
            seen.add((section, name))
            continue
        raise InputError(
            f"Line {number} of {path} would make LSL ignore the file, and search the whole "
            f"network. {remedy}."
        )


def discovery(lan: bool) -> tuple[str | None, str]:
    """The settings to give liblsl, if any, and a sentence that says where it will look."""
    if path := own_config():
        return None, f"Discovery follows your LSL settings in {path}."
    if lan:
        return _QUIET, "The local network was searched: check that no firewall blocks LSL."
    return _THIS_MACHINE + _QUIET, "Only this machine was searched. For the network, give --lan."


def load(lan: bool = False) -> Any:
    """The pylsl module. liblsl reads its settings once, so the first call decides them."""
    global _scope
    try:
        import pylsl
    except ImportError as error:
        raise InputError(f"Live streams need pylsl ({error}). {how_to_install('live')}") from None
    except (RuntimeError, OSError, AttributeError) as error:
        cause = str(error).partition("\n")[0].partition(". ")[0].rstrip(".")
        raise InputError(
            f"pylsl has no liblsl that works here ({cause}). {how_to_get_liblsl()}"
        ) from None
    if _scope is None:
        settings, where = discovery(lan)
        try:
            if settings:
                pylsl.set_config_content(settings)
            elif lan:
                notice(f"--lan has no effect. {where}")
        except NotImplementedError:
            raise InputError(
                "This liblsl is too old to keep discovery on one machine, unless you write "
                f"your own lsl_api.cfg. {how_to_get_liblsl()}"
            ) from None
        _scope = where
    return pylsl


def scope() -> str:
    return _scope or ""


@cache
def clock_offset() -> float:
    """What to add to an LSL time to get ours. On most systems the two clocks are one."""
    clock = load().local_clock
    readings = [(now(), clock(), now()) for _ in range(5)]
    before, theirs, after = min(readings, key=lambda each: each[2] - each[0])
    return 0.0 if before <= theirs <= after else float((before + after) / 2 - theirs)


def list_streams(lan: bool = False, seconds: float = 2.0) -> list[dict[str, Any]]:
    found = [
        {
            "name": info.name(),
            "type": info.type(),
            "channels": info.channel_count(),
            "sfreq": info.nominal_srate(),
            "host": info.hostname(),
            "source_id": info.source_id(),
        }
        for info in load(lan).resolve_streams(seconds)
    ]
    return sorted(found, key=lambda stream: stream["name"])


def make_outlet(
    name: str,
    kind: str,
    channels: Sequence[str],
    value_type: str,
    sfreq: float = 0.0,
    **each_channel: str,
) -> Any:
    pylsl = load()
    if not name.strip():
        raise InputError("A stream needs a name. Give --name.")
    info = pylsl.StreamInfo(name, kind, len(channels), sfreq, value_type, f"atp:{name}")
    described = info.desc().append_child("channels")
    for label in channels:
        channel = described.append_child("channel")
        for field, value in {"label": label, **each_channel}.items():
            channel.append_child_value(field, value)
    try:
        return pylsl.StreamOutlet(info)
    except RuntimeError:
        raise InputError(
            f"LSL cannot publish {name!r}. Close other LSL programs: its ports may all be in use."
        ) from None


def wait_before_closing(*outlets: Any) -> None:
    """An inlet loses what it has not yet pulled when its outlet closes, so give it a moment."""
    deadline = now() + _LINGER_SECONDS
    while now() < deadline and any(outlet.have_consumers() for outlet in outlets):
        time.sleep(0.02)
