"""The session log's format, which docs/live.md describes.

After the lines `ATP session` and the version come records. Each is a line with a checksum and a
JSON object, then as many raw bytes as the object's `bytes` says. The checksum is the CRC-32, in
hexadecimal, of the rest of the line and those bytes.
"""

import json
import math
import zlib
from pathlib import Path
from typing import Any

from atp.io.session_log.calls import Output

MAGIC, VERSION = b"ATP session\n", 2
SAMPLE_TYPES = {"float32": "<f4", "float64": "<f8"}


def encode(fields: dict[str, Any], payload: bytes = b"") -> bytes:
    fields = {**fields, "bytes": len(payload)} if payload else fields
    body = json.dumps(fields, separators=(",", ":")).encode() + b"\n" + payload
    return b"%08x %s" % (zlib.crc32(body), body)


def output_record(output: Output) -> dict[str, Any]:
    values = {name: _plain(value) for name, value in output._asdict().items()}
    return {"record": "output", "name": type(output).__name__, "values": values}


def _plain(value: Any) -> Any:
    value = value.item() if hasattr(value, "item") else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def is_session(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(MAGIC)) == MAGIC
