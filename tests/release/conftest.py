import pytest
from release import commands, plugins

pytest.register_assert_rewrite("release.pinned")


@pytest.fixture(scope="session")
def inputs(tmp_path_factory):
    return commands.write_inputs(tmp_path_factory.mktemp("inputs"))


@pytest.fixture(autouse=True)
def as_a_user(tmp_path, tmp_path_factory, monkeypatch):
    """In an empty folder, with a package of plug-ins installed."""
    monkeypatch.syspath_prepend(plugins.install(tmp_path_factory.mktemp("site")))
    monkeypatch.chdir(tmp_path)
