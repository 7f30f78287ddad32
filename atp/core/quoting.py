"""Text from a file or a stream, made safe and short for a message."""


def printable(text: str) -> str:
    """The text with control characters spelt out, so that a file cannot drive the terminal."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def quoted(text: str, limit: int = 40) -> str:
    """A value from a file, short and escaped, for a message."""
    return repr(text if len(text) <= limit else text[:limit] + "...")


def listed(names: list[str], limit: int = 12, width: int = 40) -> str:
    """Names from a file, few and escaped, for a message."""
    shown = ", ".join(printable(name[:width]) for name in names[:limit])
    return shown if len(names) <= limit else f"{shown} and {len(names) - limit} more"
