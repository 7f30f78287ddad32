"""Every public name, argument and flag of a release is still taken, in the same way."""

import ast
import inspect
from pkgutil import resolve_name

from release.pinned import each_entry, read
from release.signals import glances

from atp.evaluation import evaluate_study


def assert_takes(function, pinned):
    """`pinned` is a signature without `self`, such as "(chunk, gap=0.0)"."""
    old = ast.parse(f"def f{pinned}: pass").body[0].args
    now = inspect.signature(function).parameters.copy()
    now.pop("self", None)
    by_position = [name for name, each in now.items() if each.kind == each.POSITIONAL_OR_KEYWORD]
    assert by_position[: len(old.args)] == [each.arg for each in old.args], function
    defaults = [None] * (len(old.args) - len(old.defaults)) + old.defaults + old.kw_defaults
    for argument, default in zip(old.args + old.kwonlyargs, defaults, strict=True):
        assert argument.arg in now, (function, argument.arg)
        found = now.pop(argument.arg)
        assert not default or repr(found.default) == ast.unparse(default), (function, found)
    assert not old.kwarg or any(each.kind == each.VAR_KEYWORD for each in now.values()), function
    for added in now.values():
        is_variadic = added.kind in (added.VAR_POSITIONAL, added.VAR_KEYWORD)
        assert is_variadic or added.default is not added.empty, (function, added)


@each_entry("surface")
def test_no_name_or_argument_is_lost(release, name):
    for member, signature in read(release, "surface")[name].items():
        if member and not signature:
            kind = resolve_name(name)
            fields = {field for base in kind.__mro__ for field in inspect.get_annotations(base)}
            assert hasattr(kind, member) or member in fields, member
            continue
        found = resolve_name(f"{name}.{member}".rstrip("."))
        if signature:
            assert_takes(found, signature)


@each_entry("flags")
def test_no_flag_is_lost(release, name, atp_cli):
    """The whole line is parsed before `--help` ends the command, but no value is checked."""
    pinned = read(release, "flags")[name]
    lines = [[f"{flag}=1" for flag in pinned["with_value"]]]
    lines += [[flag] for flag in pinned["switches"]]
    for line in lines:
        code, _, said = atp_cli(name, "--help", *line)
        assert code == 0, said


def test_an_unknown_flag_is_refused_beside_help(atp_cli):
    assert atp_cli("evaluate", "--help", "--never-released=1")[0] == 2


def test_the_documented_attributes_that_no_class_declares_are_there():
    recording = glances(1, 180)
    documented = {"sfreq", "channels", "n_samples", "name", "events", "notes", "warnings"}
    assert {*documented, "bad_spans"} <= set(dir(recording))
    study = evaluate_study(recording, target="start", jobs=1)
    assert {"results", "group", "failures", "to_dict"} <= set(dir(study))
