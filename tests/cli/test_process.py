"""How the command ends when it is killed, and stand-ins for Windows."""

import os
import platform
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from atp.cli import build_app
from atp.cli.shared.process import with_paths_expanded
from atp.core.shell import command_line, comment

STUDY = """
import os, time
from pathlib import Path
from atp.cli.shared.process import own_the_process
from atp.evaluation.studies.executor import Executor, Task
from atp.evaluation.studies.plan import Plan

def work(progress):
    Path(f"{os.getpid()}.pid").touch()
    time.sleep(300)

own_the_process()
with Executor(Plan(["a.edf"], jobs=2)) as executor:
    executor.keep([1], on_disk=True)
    executor.run({name: Task(name, 1, work) for name in "ab"})
"""


@pytest.mark.slow
@pytest.mark.parametrize("name", ["SIGTERM", "SIGKILL"])
def test_workers_end_with_the_command(name, tmp_path):
    (temporary := tmp_path / "temporary").mkdir()
    environment = os.environ | {"TMPDIR": str(temporary)}
    process = subprocess.Popen(
        [sys.executable, "-c", STUDY], cwd=tmp_path, env=environment, stderr=subprocess.PIPE
    )
    try:
        while len(list(tmp_path.glob("*.pid"))) < 2:
            assert process.poll() is None
            time.sleep(0.05)
        assert list(temporary.glob("atp-study-*"))
        process.send_signal(getattr(signal, name))
        # The workers share the pipe, so it closes only when all have ended.
        said = process.communicate(timeout=60)[1]
    except BaseException:
        process.kill()
        for path in tmp_path.glob("*.pid"):
            os.kill(int(path.stem), signal.SIGKILL)
        raise
    if name == "SIGTERM":
        assert (process.returncode, said, list(temporary.iterdir())) == (143, b"", [])


@pytest.fixture
def windows(monkeypatch):
    monkeypatch.setattr(platform, "system", lambda: "Windows")


def test_on_windows_only_paths_are_expanded(windows, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("a.edf", "b.edf", "[a].edf", "a.fif", "b.fif"):
        Path(name).touch()
    given = "evaluate --label * --json ?.edf [a].edf --person * --train *.fif --events *.csv --out"
    assert " ".join(with_paths_expanded(build_app("evaluate"), given.split())) == (
        "evaluate --label * --json a.edf b.edf [a].edf --person * --train a.fif --train b.fif "
        "--events *.csv --out"
    )
    app = build_app()
    for name in (each.name for each in app.registered_commands):
        assert with_paths_expanded(app, [name, "b.e*"]) == [name, "b.edf"]


@pytest.mark.parametrize(
    ("word", "spelt"),
    [
        (r"C:\eeg\a-1.edf", r"C:\eeg\a-1.edf"),
        (r"C:\my drives\a.edf", r'"C:\my drives\a.edf"'),
        ("C:\\my drives\\", r'"C:\my drives\\"'),
        ("R&D", '"R&D"'),
        ("(?P<person>a|b)", '"(?P<person>a|b)"'),
        ('a"&b', '"a""&b"'),
        ("50%", '"50%"'),
        ("%PATH%", '^%"PATH"^%'),
        ("", '""'),
    ],
)
def test_a_command_is_spelt_for_cmd(word, spelt, windows):
    assert command_line(["atp", word]) == f"atp {spelt}"
    assert comment("Note") == "REM Note"
