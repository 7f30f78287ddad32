import os
from pathlib import Path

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
