"""Appends to a session log on threads of its own, so that no disk can hold up the loop."""

import os
from collections import deque
from contextlib import suppress
from pathlib import Path
from threading import Event, Thread
from typing import Any

import numpy as np

from atp.core.errors import InputError, notice
from atp.io.session_log import (
    MAGIC,
    SAMPLE_TYPES,
    VERSION,
    Call,
    Marker,
    Open,
    Push,
    RunnerOutput,
    encode,
    output_record,
)

_WRITE_SECONDS, _SYNC_SECONDS = 0.1, 1.0
# While the disk is full, this much waits in memory for room.
_MOST_WAITING_BYTES = 256 * 2**20


class LogWriter:
    """Writes a new session log. `problem` says what is wrong with it now, if anything."""

    def __init__(self, path: Path, header: dict[str, Any]) -> None:
        beginning = b"%s%d\n%s" % (MAGIC, VERSION, encode({"record": "header", **header}))
        try:
            self._file = path.open("xb", buffering=0)
        except OSError as error:
            raise InputError(
                f"{path} exists, and is never overwritten. Choose another --out."
                if os.path.lexists(path)
                else f"Cannot write {path}: {error.strerror}. Check --out."
            ) from None
        self.path, self.has_samples = path, False
        self.problem: str | None = None
        self._records = deque([beginning])
        self._unwritten, self._gave_up = bytearray(), False
        self._rates: dict[str, float] = {}
        self._closing = Event()
        self._threads = [Thread(target=job, daemon=True) for job in (self._write, self._sync)]
        for thread in self._threads:
            thread.start()

    def add_call(self, call: Call, time: float) -> None:
        """`time` is the session time at which it was made."""
        if isinstance(call, Push):
            self._add_block(call)
            return
        if isinstance(call, Open) and call.eeg:
            self._rates[call.name] = call.sfreq
        arrival = {"arrived": time} if isinstance(call, Marker) else {}
        self._add({"record": type(call).__name__.lower(), **call._asdict(), **arrival})

    def _add_block(self, call: Push) -> None:
        samples, times, gap = call.block
        with np.errstate(over="ignore"):
            is_short = np.array_equal(samples.astype(np.float32), samples, equal_nan=True)
        kind = "float32" if is_short else "float64"
        payload = samples.astype(SAMPLE_TYPES[kind]).tobytes()
        fields = {"record": "samples", "name": call.name, "count": len(times), "type": kind}
        if call.name in self._rates:
            fields["missing"] = round(gap * self._rates[call.name])
        else:
            payload += times.astype("<f8").tobytes()
        self.has_samples = True
        self._add(fields, payload)

    def add_outputs(self, outputs: list[RunnerOutput]) -> None:
        for output in outputs:
            self._add(output_record(output))

    def _add(self, fields: dict[str, Any], payload: bytes = b"") -> None:
        if not self._gave_up:
            self._records.append(encode(fields, payload))

    def _write(self) -> None:
        is_last = False
        while not (is_last or self._gave_up):
            is_last = self._closing.wait(_WRITE_SECONDS)
            while self._records:
                self._unwritten += self._records.popleft()
            try:
                while self._unwritten:
                    del self._unwritten[: self._file.write(self._unwritten[: 2**20])]
            except OSError as error:
                self._fail(error, for_good=is_last or len(self._unwritten) > _MOST_WAITING_BYTES)
            else:
                if self.problem:
                    notice(f"{self.path} is being written again, and nothing was lost.")
                self.problem = None

    def _fail(self, error: OSError, for_good: bool) -> None:
        problem = f"Cannot write the session to {self.path}: {error.strerror}. " + (
            "It holds only the part before that."
            if for_good
            else "Prediction goes on. Free some disk space, and the log will catch up."
        )
        if problem != self.problem:
            notice(problem)
        self.problem, self._gave_up = problem, for_good
        if for_good:
            self._unwritten = bytearray()

    def _sync(self) -> None:
        """Against a power cut. It may take long, so it does not share the writing thread."""
        while not self._closing.wait(_SYNC_SECONDS):
            with suppress(OSError):
                os.fsync(self._file.fileno())

    def close(self, is_whole: bool) -> None:
        """A log without samples is removed, so that the same command can be tried again."""
        if is_whole:
            self._add({"record": "end"})
        self._closing.set()
        for thread in self._threads:
            thread.join()
        with suppress(OSError), self._file:
            os.fsync(self._file.fileno())
        if not self.has_samples:
            self.path.unlink(missing_ok=True)
