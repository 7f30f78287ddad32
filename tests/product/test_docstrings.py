"""Every public name is described, and its examples run."""

import doctest
import inspect
import re
from importlib import import_module

import pytest

MODULES = ["atp", "atp.evaluation", "atp.features", "atp.live", "atp.monitors", "atp.selection"]
PUBLIC = {
    f"{module}.{name}": getattr(import_module(module), name)
    for module in MODULES
    for name in import_module(module).__all__
}


def calls(found):
    """A function or a class, and the class's public methods."""
    yield found
    for name, member in inspect.getmembers(found, inspect.isroutine):
        is_ours = (getattr(member, "__module__", None) or "").startswith("atp.")
        if is_ours and name[0] != "_" and name not in ("state", "restore", "of"):
            yield member


@pytest.mark.parametrize("name", PUBLIC)
def test_every_argument_is_described(name):
    is_made_by_users = name not in ("atp.InputError", "atp.evaluation.Result")
    for call in list(calls(PUBLIC[name]))[not is_made_by_users :]:
        words = set(re.findall(r"\w+", inspect.getdoc(call) or ""))
        given = inspect.signature(call).parameters.values()
        # The monitors describe each of their `**settings` by its own name.
        arguments = {each.name for each in given if each.kind != each.VAR_KEYWORD} - {"self"}
        assert words and arguments - words == set(), call


@pytest.mark.slow
@pytest.mark.parametrize("name", PUBLIC)
def test_the_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner, tests = doctest.DocTestRunner(), doctest.DocTestFinder().find(PUBLIC[name])
    assert any(test.examples for test in tests)
    assert [test.name for test in tests if runner.run(test).failed] == []
