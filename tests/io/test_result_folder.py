"""An `--out` folder holds one whole run, or says that it does not."""

import errno
import json
import os
import shutil
import threading
from itertools import count
from pathlib import Path

import pytest

import atp
from atp.evaluation import compare
from atp.io.output import output_folder
from atp.io.result_folder import result_folder
from atp.saving.atomic import write_atomically

FILES = ("results.json", "report.html", "decisions.parquet", "figures/start.csv")
USERS = {"notes.txt": "mine", "figures/mine.svg": "mine", "resume/a.jsonl": "trial"}
OLD = dict.fromkeys((*FILES, "figures/01/end.csv"), "old")
NEW = dict.fromkeys((*FILES, "methods.txt"), "new")


def fill(folder, files):
    for name, text in files.items():
        write_atomically(output_folder((folder / name).parent) / Path(name).name, text.encode())


def run(folder, files, command="evaluate"):
    with result_folder(folder, command) as draft:
        fill(draft, files)


def held(folder):
    paths = {p.relative_to(folder).as_posix(): p for p in folder.rglob("*") if p.is_file()}
    return {name: path.read_text() for name, path in paths.items() if name[0] != "."}


@pytest.fixture
def out(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: None)
    fill(tmp_path / "out", USERS)
    run(tmp_path / "out", OLD)
    return tmp_path / "out"


def before_each_move(monkeypatch, act):
    replace = os.replace
    monkeypatch.setattr(os, "replace", lambda a, b: (act(Path(a), Path(b)), replace(a, b)))


def test_a_run_replaces_the_last_and_keeps_the_users_files(out, caplog):
    (out / "results.json").chmod(0o600)
    run(out, NEW)
    assert held(out) == USERS | NEW and not caplog.text
    assert not (out / "figures/01").exists()
    assert (out / "results.json").stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize("fault", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space")])
def test_a_fault_at_any_step_leaves_one_whole_run(fault, out, monkeypatch):
    def fail(*_):
        if next(steps) == step:
            raise fault

    before_each_move(monkeypatch, fail)
    for step in range(30):
        steps = count()
        try:
            run(out, NEW)
        except (KeyboardInterrupt, atp.InputError) as error:
            assert "draft" not in str(error)
        found = held(out)
        if "MIXED.txt" in found:  # A figure could not be replaced, and it is named.
            for name in found.pop("MIXED.txt").splitlines()[1:]:
                assert found.pop(name) == "old"
        found = {name.replace("-new", ""): text for name, text in found.items()}
        assert found in (USERS | OLD, USERS | NEW), step
        assert not list(out.glob(".atp-run/draft-*"))
        is_done, steps = next(steps) <= step, count(step + 1)
        run(out, OLD)
        assert held(out) == USERS | OLD
    assert is_done


def test_killed_at_any_step_it_is_whole_or_says_so_and_the_next_run_mends_it(out, monkeypatch):
    def copy(*_):
        copies.append(shutil.copytree(out, out.with_name(str(len(copies)))))

    copies, incomplete = [], 0
    with monkeypatch.context() as patch:
        before_each_move(patch, copy)
        run(out, NEW)
    for left in copies:
        found = held(left)
        if found.pop("INCOMPLETE.txt", None):
            incomplete += 1
            assert len({found[name] for name in FILES if name in found}) <= 1
            with pytest.raises(atp.InputError, match="did not finish"):
                compare(left, left)
        else:
            assert found in (USERS | OLD, USERS | NEW)
        run(left, last := dict.fromkeys(FILES, "last"))
        assert held(left) == USERS | last and not list(left.glob(".atp-run/draft-*"))
    assert 0 < incomplete < len(copies)


def test_two_runs_take_turns(out, caplog):
    second = threading.Thread(target=run, args=(out, last := dict.fromkeys(FILES, "last")))
    with result_folder(out, "evaluate") as draft:
        fill(draft, NEW)
        second.start()
        while second.is_alive() and "Another run is writing" not in caplog.text:
            second.join(0.01)
        assert held(out) == USERS | OLD
    second.join()
    assert held(out) == USERS | last


def open_in_excel(monkeypatch, path):
    def refuse(*paths):
        if path in paths:
            raise PermissionError(errno.EACCES, "It is being used by another process")

    before_each_move(monkeypatch, refuse)


def test_a_figure_that_is_open_costs_no_report(out, monkeypatch, caplog):
    with monkeypatch.context() as patch:
        open_in_excel(patch, out / "figures/start.csv")
        run(out, NEW)
    found = held(out)
    assert found.pop("MIXED.txt").splitlines()[1:] == ["figures/start.csv"]
    assert found == USERS | NEW | {"figures/start.csv": "old", "figures/start-new.csv": "new"}
    assert "start-new.csv" in caplog.text
    run(out, NEW)
    assert held(out) == USERS | NEW


def test_a_result_that_is_open_leaves_the_earlier_run(out, monkeypatch):
    open_in_excel(monkeypatch, out / "decisions.parquet")
    with pytest.raises(atp.InputError, match=r"decisions\.parquet.*Close any program"):
        run(out, NEW)
    assert held(out) == USERS | OLD


@pytest.mark.parametrize("why", ["another command", "edited", "no list"])
def test_files_that_may_be_wanted_are_kept_and_named(why, out):
    if why == "edited":
        fill(out, {"figures/01/end.csv": "edited"})
    if why == "no list":
        shutil.rmtree(out / ".atp-run")
    run(out, NEW, "tune" if why == "another command" else "evaluate")
    assert "figures/01/end.csv" in held(out).keys() & held(out)["MIXED.txt"].splitlines()


def test_a_changed_list_removes_nothing_outside_the_folder(out):
    (outside := out.parent / "other.txt").write_text("old")
    _, *rest = json.loads((listing := out / ".atp-run/files.json").read_text())[0]
    listing.write_text(json.dumps([["../other.txt", *rest], [str(outside), *rest]]))
    run(out, NEW)
    assert outside.read_text() == "old"
