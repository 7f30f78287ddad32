"""Finds and checks the user's lsl_api.cfg. liblsl ignores a bad one, and searches the site."""

import ipaddress
import os
import re
from pathlib import Path

from atp.core.errors import InputError

_CONFIG_FILES = ("lsl_api.cfg", "~/lsl_api/lsl_api.cfg", "/etc/lsl_api/lsl_api.cfg")
# liblsl takes no other character for a space.
_SPACES = " \t\r\n"
_CHOICES = {
    "ports.IPv6": ("disable", "allow", "force", "disabled", "allowed", "forced"),
    "multicast.ResolveScope": ("machine", "link", "site", "organization", "global"),
    "log.level": tuple(map(str, range(-3, 10))),
}
_WHOLE_NUMBERS = re.compile(r"ports\.(MulticastPort|BasePort|PortRange)|multicast\.TTLOverride")
_ADDRESS_SETS = re.compile(r"multicast\.(\w+Addresses|AddressesOverride|Interfaces)")
_NUMBER_OR_FLAG = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?|true|false", re.IGNORECASE)


def own_config() -> Path | None:
    """The file that liblsl will read, if there is one."""
    named = os.environ.get("LSLAPICFG")
    if named and not os.path.isfile(named):
        raise InputError(f"LSLAPICFG names {named}, which is not a file. Correct it, or unset it.")
    paths = [named] if named else map(os.path.expanduser, _CONFIG_FILES)
    path = next((Path(each) for each in paths if os.path.isfile(each)), None)
    if path:
        check_config(path)
    return path


def check_config(path: Path) -> None:
    section, seen = "", set()
    for number, line in enumerate(path.read_bytes().decode("latin-1").split("\n"), 1):
        name, equals, value = (part.strip(_SPACES) for part in line.partition("="))
        remedy: str | None
        if "\0" in line or "\r" in line.strip(_SPACES) or line.startswith("\xef\xbb\xbf"):
            remedy = "Save it as UTF-8 with no byte-order mark, and with LF or CRLF line ends"
        elif line.startswith(";") or not line.strip(_SPACES):
            continue
        elif line.startswith("[") and "]" in line:
            section = line[1:].partition("]")[0] + "."
            continue
        elif not (name and equals and value) or line.startswith("["):
            remedy = "Write [section], NAME = VALUE or '; comment'"
        else:
            key = section + name
            remedy = "Give each setting once" if key in seen else _remedy(key, value)
            seen.add(key)
        if remedy:
            raise InputError(
                f"Line {number} of {path} would make LSL ignore the file or that line, and search "
                f"the whole network. {remedy}."
            )


def _remedy(key: str, value: str) -> str | None:
    """What to do about a setting that liblsl would not take."""
    if re.search(r"\s[;#]", value):
        return "Put the comment on a line of its own, after a ';'"
    if key in _CHOICES:
        return None if value in _CHOICES[key] else f"Choose from: {', '.join(_CHOICES[key])}"
    if key.rpartition(".")[2].lower() == "resolvescope":
        return "Write ResolveScope, under [multicast]"
    if _WHOLE_NUMBERS.fullmatch(key) and not re.fullmatch(r"-?[0-9]{1,5}", value):
        return "Give a whole number"
    if key.startswith("tuning.") and not _NUMBER_OR_FLAG.fullmatch(value):
        return "Give a number"
    if _ADDRESS_SETS.fullmatch(key):
        members = filter(None, (each.strip(_SPACES) for each in value[1:-1].split(",")))
        if value[0] + value[-1] != "{}" or not all(map(_is_address, members)):
            return "Give IP addresses in braces, such as {127.0.0.1}, and no host names"
    if key == "multicast.ListenAddress" and not _is_address(value):
        return "Give an IP address, and not a host name"
    if key == "multicast.IPv6MulticastGroup" and not _is_address(f"FF02:{value}"):
        return "Give an IPv6 address less its first group"
    return None


def _is_address(text: str) -> bool:
    try:
        ipaddress.ip_address(text)
    except ValueError:
        return False
    return True
