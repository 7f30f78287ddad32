import logging
import os
from pathlib import Path
from uuid import uuid4

import pytest


@pytest.fixture(scope="session")
def public_data():
    folder = os.environ.get("ATP_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set ATP_DATA to the folder of public recordings")
    return Path(folder)


@pytest.fixture
def atp_cli(capsys):
    """Run the command line in this process: returns (exit code, stdout, stderr)."""
    from atp.cli import main

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        return (stopped.value.code, *capsys.readouterr())

    return run


_LSL_LOOPBACK = """[ports]
IPv6 = disable
[multicast]
ResolveScope = machine
ListenAddress = 127.0.0.1
[lab]
KnownPeers = {127.0.0.1}
[log]
level = -3
"""


@pytest.fixture(scope="session", autouse=True)
def lsl_on_loopback(tmp_path_factory):
    """LSL broadcasts unless told not to. It reads this once, and subprocesses inherit it.

    Each worker adds a SessionID of its own, and so finds no other worker's streams.
    The fixture's value is a file of the settings without that.
    """
    folder = tmp_path_factory.mktemp("lsl")
    common, own = folder / "loopback.cfg", folder / "lsl_api.cfg"
    common.write_text(_LSL_LOOPBACK)
    own.write_text(_LSL_LOOPBACK.replace("[lab]\n", f"[lab]\nSessionID = {uuid4().hex}\n"))
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("LSLAPICFG", str(own))
        yield common


@pytest.fixture(scope="session", autouse=True)
def no_notice_of_compiling():
    """Which test compiles a kernel first depends on the order, so none may see that notice."""
    logging.getLogger("atp").addFilter(
        lambda record: "Compiling kernels" not in record.getMessage()
    )
