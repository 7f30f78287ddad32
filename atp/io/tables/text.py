"""The one place where bytes become text."""

import codecs
import gzip
import unicodedata
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

from atp.core import limits
from atp.core.errors import InputError, existing_file, notice

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SNIFFED_BYTES = 2**20
_BLOCK_CHARACTERS = 2**22


def read_text(path: str | Path, encoding: str | None = None) -> str:
    """A text file's content, without a byte-order mark and with every line ending as `\\n`."""
    path = existing_file(path)
    content = unpacked(path, limits.MAX_TEXT_BYTES + 1)
    if len(content) > limits.MAX_TEXT_BYTES:
        raise InputError(
            f"{path.name} is over {limits.MAX_TEXT_BYTES // 2**20} MB, the limit for an event "
            "table or settings file. Check that it is the file you meant."
        )
    encoding = _encoding_of(content, path.name, encoding, whole=True)
    text = content.decode(encoding, "replace").replace("\r\n", "\n").replace("\r", "\n")
    # macOS stores an accent as a character of its own, which would split one label into two.
    return unicodedata.normalize("NFC", text.lstrip("\ufeff").removesuffix("\x1a"))


def unpacked(path: Path, most: int) -> bytes:
    """Up to `most` bytes of a file, which may be gzipped."""
    try:
        with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as file:
            return file.read(most)
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError(f"{path.name} is not a whole gzip file. Copy it again.") from None


def open_text(path: Path, encoding: str | None = None, quietly: bool = False) -> TextIO:
    """Open a text file too long to hold. The encoding is judged on its beginning."""
    with path.open("rb") as file:
        beginning = file.read(_SNIFFED_BYTES)
    encoding = _encoding_of(beginning, path.name, encoding, whole=False, quietly=quietly)
    return path.open(encoding=encoding, errors="replace")


def text_blocks(file: TextIO, name: str) -> Iterator[str]:
    """The rest of an open file, in blocks of whole lines."""
    while block := file.read(_BLOCK_CHARACTERS):
        rest = file.readline(limits.MAX_LINE_CHARACTERS + 1)
        if len(rest) > limits.MAX_LINE_CHARACTERS:
            raise InputError(
                f"{name} has a line of over {limits.MAX_LINE_CHARACTERS:,} characters, the limit. "
                "Check that it is the file you meant."
            )
        yield block + rest


def _encoding_of(
    content: bytes, name: str, chosen: str | None, whole: bool, quietly: bool = False
) -> str:
    # A mark outranks the option, which may be meant for another file of the same command.
    marked = next((encoding for mark, encoding in _MARKS if content.startswith(mark)), None)
    known = marked or chosen or _unmarked_utf16(content)
    if not known and _is_utf8_with_strays(content):
        if not quietly:
            notice(f"{name} has bytes that are not UTF-8. Each was read as \ufffd.")
        return "utf-8"
    for encoding in [known] if known else ["utf-8", "cp1252"]:
        try:
            "".encode(encoding)
            text = codecs.getincrementaldecoder(encoding)().decode(content, final=whole)
        except LookupError:
            raise InputError(
                f"--encoding {encoding!r} is not a text encoding. Try utf-8, cp1252 or shift_jis."
            ) from None
        except UnicodeError:
            continue
        if "\0" in text.rstrip("\0"):
            raise InputError(
                f"{name} holds zero bytes, so it is damaged or is not text. Save it as UTF-8 "
                "text (CSV, for a spreadsheet), or name its encoding with --encoding."
            )
        if not (known or quietly) and encoding != "utf-8":
            notice(
                f"{name} is not UTF-8, so it was read as Windows-1252. "
                "If names or labels look wrong, give --encoding."
            )
        return encoding
    raise InputError(
        f"{name} is not text in {known or 'UTF-8, UTF-16 or Windows-1252'}. "
        "Save it as UTF-8 text (CSV, for a spreadsheet), or name its encoding with --encoding."
    )


def _is_utf8_with_strays(content: bytes) -> bool:
    """Other code pages seldom spell even one valid UTF-8 letter for each invalid byte."""
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(content)
    strays = text.count("\ufffd")
    letters = len(text) - len(text.encode("ascii", "ignore")) - strays
    return 0 < 2 * strays <= letters and "\0" not in text


def _unmarked_utf16(content: bytes) -> str | None:
    """Digits and Latin letters in UTF-16 leave every other byte zero."""
    even, odd = content[0:4096:2], content[1:4096:2]
    for zeros, others, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and others.count(0) < len(others) / 8:
            return encoding
    return None
