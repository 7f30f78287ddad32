"""The file that holds a saved model: versioned, checksummed, and free of pickle.

Three lines of ASCII (`ATP <kind>`, the format version, and the SHA-256 of all the rest of the
file, those two lines included) come before a zlib stream. That holds a line of JSON and then the
bytes of each array that the JSON describes.
"""

import hashlib
import json
import math
import os
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from atp import __version__
from atp.core import limits
from atp.core.errors import InputError, existing_file
from atp.core.extras import how_to_upgrade
from atp.core.plugins import MissingCodeError
from atp.saving.atomic import write_atomically

FORMAT_VERSION = 3
_HEADER = re.compile(rb"(ATP ([a-z ]{1,40})\n([0-9]{1,9})\n)([0-9a-f]{64})\n")
_TYPES = {"float64": "<f8", "float32": "<f4", "int64": "<i8", "bool": "|b1"}
_MAX_JSON_BYTES = 16 * 2**20

Built = TypeVar("Built")


def write_archive(path: str | Path, kind: str, content: dict[str, Any]) -> None:
    """Save nested dicts and lists of JSON values and arrays."""
    arrays: list[bytes] = []

    def describe(array: Any) -> dict[str, Any]:
        if not isinstance(array, np.ndarray) or array.dtype.name not in _TYPES:
            raise InputError(f"Cannot save {array!r:.60}: state must be JSON values and arrays.")
        arrays.append(array.astype(_TYPES[array.dtype.name], copy=False).tobytes())
        return {"$array": array.dtype.name, "shape": array.shape}

    text = json.dumps({"written_by": __version__, **content}, default=describe).encode()
    body = b"".join((text, b"\n", *arrays))
    if len(body) > limits.MAX_UNPACKED_BYTES or len(text) > _MAX_JSON_BYTES:
        raise InputError(
            f"The {kind} is over the {limits.MAX_UNPACKED_BYTES // 2**20} MB that a saved file may "
            "hold. Lower memory or max_mark_delay, or use fewer features."
        )
    packed, head = zlib.compress(body, 1), f"ATP {kind}\n{FORMAT_VERSION}\n".encode()
    write_atomically(path, b"%s%s\n%s" % (head, _checksum(head, packed), packed))


def read_archive(path: str | Path, kind: str, build: Callable[[Any], Built]) -> Built:
    """Check and unpack a file, and `build` from its content. Any failure names the file.

    The content's `version` is that of the file's format.
    """
    path = existing_file(path)
    version, body = _unpacked(path, kind)
    try:
        return build({**_content(body), "version": version})
    except MissingCodeError as error:
        raise InputError(f"{path.name} {error}") from None
    except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
    except RecursionError:
        cause = "it is nested too deeply"
    raise InputError(f"{path.name} is not a valid saved {kind}: {cause[:300]}")


def archive_kind(path: str | Path) -> str | None:
    """What a file says that it holds, or None if it is not a saved model."""
    with existing_file(path).open("rb") as file:
        header = _HEADER.match(file.read(200))
    return header[2].decode() if header else None


def _checksum(head: bytes, packed: bytes) -> bytes:
    digest = hashlib.sha256(head)
    digest.update(packed)
    return digest.hexdigest().encode()


def _unpacked(path: Path, kind: str) -> tuple[int, bytes]:
    damaged = f"{path.name} is truncated or altered. Use another copy, or fit again."
    too_large = f"{path.name} unpacks to over {limits.MAX_UNPACKED_BYTES // 2**20} MB, the limit."
    with path.open("rb") as file:
        beginning = file.read(200)
        header = _HEADER.match(beginning)
        if header is None:
            is_ours = b"ATP ".startswith(beginning[:4])
            raise InputError(damaged if is_ours else f"{path.name} is not a saved ATP {kind}.")
        if int(header[3]) > FORMAT_VERSION:
            raise InputError(
                f"{path.name} has format version {int(header[3])}, which is newer than this ATP "
                f"reads ({FORMAT_VERSION}). {how_to_upgrade()}"
            )
        if path.stat().st_size > 1.01 * limits.MAX_UNPACKED_BYTES:
            raise InputError(too_large)
        file.seek(header.end())
        packed = file.read()
    if _checksum(header[1], packed) != header[4]:
        raise InputError(damaged)
    if header[2].decode() != kind:
        raise InputError(f"{path.name} holds a {header[2].decode()}, not a {kind}.")
    try:
        # Measure first, a little at a time, so that a zip bomb costs no memory.
        unpacker, rest, size = zlib.decompressobj(), packed, 0
        while not unpacker.eof and (piece := unpacker.decompress(rest, 2**24)):
            rest, size = unpacker.unconsumed_tail, size + len(piece)
            if size > limits.MAX_UNPACKED_BYTES:
                raise InputError(too_large)
        return int(header[3]), zlib.decompress(packed, bufsize=size + 1)
    except zlib.error:
        raise InputError(damaged) from None


def _content(body: bytes) -> Any:
    end = body.index(b"\n", 0, _MAX_JSON_BYTES + 1)
    offset = end + 1

    def array_or_dict(value: dict[str, Any]) -> Any:
        nonlocal offset
        if "$array" not in value:
            return value
        shape = value["shape"]
        if len(shape) > 8 or not all(type(size) is int and 0 <= size < 2**31 for size in shape):
            raise ValueError("an array has an impossible shape")
        array = np.frombuffer(body, _TYPES[value["$array"]], math.prod(shape), offset)
        offset += array.nbytes
        native = array.view(np.uint8) != 0 if array.dtype == bool else array.astype(value["$array"])
        return native.reshape(shape)

    return json.loads(body[:end], object_hook=array_or_dict)


def check_replaceable(path: Path, flag: str, kind: str) -> None:
    """Refuse, before the work is done, to save over anything but a model of this kind."""
    if not path.parent.is_dir():
        raise InputError(f"There is no folder {path.parent}. Make it, or change {flag}.")
    if path.exists() and path.stat().st_size:
        found = archive_kind(path)
        if found != kind and (found or path.suffix != ".atp"):
            raise InputError(f"{path} exists and is not a saved {kind}. Choose another {flag}.")


def check_new(path: Path, flag: str) -> None:
    """Refuse, before the work is done, to write over anything at all."""
    if os.path.lexists(path):
        raise InputError(f"{path} exists, and is never overwritten. Choose another {flag}.")
    check_replaceable(path, flag, "")
