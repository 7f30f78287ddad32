"""Commands for the user to run: spelt for cmd.exe on Windows, and for sh elsewhere."""

import platform
import re
import shlex
from collections.abc import Iterable


def command_line(words: Iterable[str]) -> str:
    return " ".join(map(_for_cmd if platform.system() == "Windows" else shlex.quote, words))


def comment(text: str) -> str:
    return f"{'REM' if platform.system() == 'Windows' else '#'} {text}"


def _for_cmd(word: str) -> str:
    """`subprocess.list2cmdline` is for programs alone, and leaves & | < > ^ to the shell."""
    if re.fullmatch(r"[\w./\\:-]+", word):
        return word
    # %NAME% is expanded even within quotes, and ^ escapes only outside them.
    parts = word.split("%") if word.count("%") > 1 else [word]
    # Backslashes are special only before a quote. A doubled quote keeps the shell within quotes.
    escaped = (re.sub(r'(\\+)(?="|\Z)', r"\1\1", part).replace('"', '""') for part in parts)
    return "^%".join(f'"{part}"' if part or not word else "" for part in escaped)
