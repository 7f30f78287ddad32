import json
import os
import platform
import shlex
import subprocess
import sys
import tomllib
from importlib import metadata
from pathlib import Path

import pytest

from atp.core.extras import how_to_get_liblsl, how_to_install, how_to_upgrade

ROOT = Path(__file__).parents[2]
PIP = [sys.executable, "-m", "pip", "install"]
URL = "https://example.org/lab/atp.git"


@pytest.fixture
def installed_from(tmp_path, monkeypatch):
    """Stand in for pip's record of an install, behind a clone's .egg-info, which has none."""

    def install(**record):
        (tmp_path / "record").mkdir()
        if record:
            (tmp_path / "record/direct_url.json").write_text(json.dumps(record))
        found = [metadata.PathDistribution(tmp_path / name) for name in ("egg", "record")]
        monkeypatch.setattr(metadata, "distributions", lambda name: found)

    return install


def words(advice):
    return shlex.split(advice.partition(": ")[2])


@pytest.mark.parametrize("flags", [[], ["-e"]])
def test_a_clone_is_named_and_stays_editable(installed_from, tmp_path, flags):
    clone = tmp_path / "Zoë's $clone"
    (clone / ".git").mkdir(parents=True)
    installed_from(url=clone.as_uri(), dir_info={"editable": True} if flags else {})
    assert words(how_to_install("live")) == [*PIP, *flags, f"{clone}[live]"]
    pull = ["git", "-C", str(clone), "pull"]
    assert words(how_to_upgrade()) == [*pull, "&&", *PIP, *flags, str(clone)]


def test_a_git_url_keeps_its_commit_until_an_upgrade(installed_from):
    installed_from(url=URL, vcs_info={"vcs": "git", "commit_id": "abc123"})
    assert words(how_to_install("eye")) == [*PIP, f"atp-eeg[eye] @ git+{URL}@abc123"]
    newest = f"atp-eeg @ git+{URL}"
    forced = [*PIP, "--force-reinstall", "--no-deps", newest]
    assert words(how_to_upgrade()) == [*forced, "&&", *PIP, newest]


def test_a_repository_on_this_machine_is_given_a_host(installed_from):
    installed_from(url="file:///srv/atp", vcs_info={"vcs": "git", "commit_id": "abc123"})
    assert words(how_to_install("eye"))[-1] == "atp-eeg[eye] @ git+file://localhost/srv/atp@abc123"


def test_a_wheel_gives_its_extras_but_no_upgrade(installed_from, tmp_path):
    wheel = tmp_path / "atp_eeg-0.1.0-py3-none-any.whl"
    wheel.touch()
    installed_from(url=wheel.as_uri(), archive_info={})
    assert words(how_to_install("asr")) == [*PIP, f"{wheel}[asr]"]
    assert words(how_to_upgrade()) == [*PIP, "."]


@pytest.mark.parametrize("record", [{}, {"url": "file:///deleted/clone", "dir_info": {}}])
def test_with_no_source_left_it_asks_for_a_clone(installed_from, record):
    installed_from(**record)
    assert how_to_install("egi").startswith("In a clone")
    assert words(how_to_install("egi")) == [*PIP, ".[egi]"]


def test_windows_gets_its_own_quotes_and_library(installed_from, monkeypatch):
    installed_from(url=URL, vcs_info={"vcs": "git", "commit_id": "abc123"})
    monkeypatch.setattr(platform, "system", lambda: "Windows")
    assert how_to_install("live").endswith(f' "atp-eeg[live] @ git+{URL}@abc123"')
    assert "lsl.dll" in how_to_get_liblsl()


def test_a_library_that_does_not_load_is_not_blamed_on_the_extra(tmp_path):
    pytest.importorskip("pylsl")
    library = tmp_path / "liblsl.so"
    library.write_text("built for another processor")
    done = subprocess.run(
        [sys.executable, "-m", "atp", "streams"],
        env={**os.environ, "PYLSL_LIB": str(library)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 2
    assert str(library) in done.stderr
    assert how_to_get_liblsl() in done.stderr
    assert "pip install" not in done.stderr


def test_the_manual_lists_every_extra():
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"][
        "optional-dependencies"
    ]
    page = (ROOT / "docs/install.md").read_text()
    assert [extra for extra in extras if f"| `{extra}` |" not in page] == []
