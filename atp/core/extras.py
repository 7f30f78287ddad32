"""What to run to add an extra or to upgrade, for the messages that need one.

ATP is on no package index, where its name would find nothing or a stranger's package. So each
command names the clone, wheel or git URL that pip recorded when it installed this copy.
"""

import json
import os
import platform
import shlex
import subprocess
import sys
from pathlib import Path
from typing import Any
from urllib.parse import urlparse

_NAME = "atp-eeg"
_LIBLSL_FILES = {
    "Windows": "lsl.dll (it needs Microsoft's Visual C++ Redistributable)",
    "Darwin": "lsl.framework/lsl",
}


def how_to_install(extra: str) -> str:
    origin = _origin()
    if "vcs_info" in origin:
        # The same commit, so that adding an extra changes no result.
        url = f"{_repository(origin)}@{origin['vcs_info']['commit_id']}"
        return f"Run: {_pip(f'{_NAME}[{extra}] @ {url}')}"
    if path := _local(origin):
        return f"Run: {_pip(*_editable(origin), f'{path}[{extra}]')}"
    return f"In a clone of ATP, run: {_pip(f'.[{extra}]')}"


def how_to_upgrade() -> str:
    origin = _origin()
    if "vcs_info" in origin:
        # pip keeps what it has while the version number is the same, whatever the commit.
        newest = f"{_NAME} @ {_repository(origin)}"
        forced = _pip("--force-reinstall", "--no-deps", newest)
        return f"Upgrade ATP. Run: {forced} && {_pip(newest)}"
    if (path := _local(origin)) and (path / ".git").exists():
        pull = _command("git", "-C", str(path), "pull")
        return f"Upgrade ATP. Run: {pull} && {_pip(*_editable(origin), str(path))}"
    return f"Upgrade ATP. In an up-to-date clone, run: {_pip('.')}"


def how_to_get_liblsl() -> str:
    """Package managers' copies can be too old to keep discovery on one machine, or lack ARM."""
    file = _LIBLSL_FILES.get(platform.system(), "liblsl.so")
    return (
        f"Download liblsl 1.17.7 or later for {platform.system()} {platform.machine()} from "
        f"https://github.com/sccn/liblsl/releases, or build it, and set PYLSL_LIB to the full "
        f"path of its file {file}. See docs/install.md."
    )


def _origin() -> dict[str, Any]:
    from importlib import metadata

    # A clone's own .egg-info, which has no record, can come first.
    for found in metadata.distributions(name=_NAME):
        if record := found.read_text("direct_url.json"):
            return json.loads(record)
    return {}


def _repository(origin: dict[str, Any]) -> str:
    # After a package's name, an older pip refuses a URL with no host.
    url = origin["url"].replace("file:///", "file://localhost/")
    return f"{origin['vcs_info']['vcs']}+{url}"


def _local(origin: dict[str, Any]) -> Path | None:
    """The folder or wheel that was installed, if it is still there."""
    from urllib.request import url2pathname

    url = urlparse(origin.get("url", ""))
    path = Path(url2pathname(url.path))
    return path if url.scheme == "file" and os.path.exists(path) else None


def _editable(origin: dict[str, Any]) -> list[str]:
    return ["-e"] if origin.get("dir_info", {}).get("editable") else []


def _pip(*arguments: str) -> str:
    """A bare `pip` may belong to another Python."""
    return _command(sys.executable, "-m", "pip", "install", *arguments)


def _command(*words: str) -> str:
    return subprocess.list2cmdline(words) if platform.system() == "Windows" else shlex.join(words)
