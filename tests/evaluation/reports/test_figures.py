import json
import shlex
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure

from atp.evaluation import evaluate, evaluate_study
from atp.evaluation.reports.charts.locked import band_power
from atp.evaluation.reports.charts.reliance import draw_map
from atp.io.output import write_rows
from helpers.study_files import Page, paced, read_csv, write_recording

HOSTILE = ["=1+1", "<script>&$x_{$", "-\x01@\n漢"]


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """Three people and a channel with hostile names, and a precursor in beta at that channel."""
    folder, channels = tmp_path_factory.mktemp("study"), ["=A<b>", "O2"]
    drives = [paced(n, 2.0, f"../{name}", channels=channels) for n, name in enumerate(HOSTILE)]
    people = {drive.name: name for drive, name in zip(drives, HOSTILE, strict=True)}
    study = evaluate_study(drives, target="start", horizon=0.8, person=people, jobs=1, out=folder)
    return study, folder


@pytest.mark.slow
def test_every_figure_has_its_svg_and_csv_and_users_text_stays_text(written):
    _, folder = written
    pictures = sorted((folder / "figures").rglob("*.svg"))
    kinds = {path.stem.removeprefix("start-") for path in pictures}
    assert kinds >= {"people", "alarms", "locked", "patterns", "learning", "reliability"}
    assert len(pictures) == len(Page(folder / "report.html").links)
    html = (folder / "report.html").read_text(encoding="utf-8")
    for target in Page(html).targets:
        assert f'id="{target[1:]}"' in html if target[0] == "#" else (folder / target).is_file()
    words, cells = set(), set()
    for path in pictures:
        elements = list(ElementTree.parse(path).iter())
        assert not any(each.tag.endswith(("}script", "}b")) for each in elements)
        words |= {each.text for each in elements}
        rows = read_csv(path.with_suffix(".csv"))
        cells |= {cell for row in rows for cell in row.values()}
        assert rows
    assert {*HOSTILE[:2], "=A<b>"} <= words | {c.lstrip("'") for c in cells} and HOSTILE[1] in words
    assert {"'=1+1", "'=A<b>", HOSTILE[1], "'-\\x01@\\n漢"} <= cells
    for cell in cells:
        assert not cell.startswith(tuple("=+-@")) or float(cell) < 0


@pytest.mark.slow
def test_the_figures_show_what_was_planted(written):
    study, folder = written

    def rows(kind, **wanted):
        every = read_csv(folder / f"figures/start-{kind}.csv")
        return [row for row in every if all(row[k].startswith(v) for k, v in wanted.items())]

    def gap(measure, first, last):
        some = rows("locked", measure=measure)
        return np.mean([float(row["gap"]) for row in some if first < float(row["lag"]) <= last])

    assert gap("Beta", -0.5, 0) > 2 and gap("Score", -0.5, 0) > 1
    # Alpha falls all the way to each event, but no faster than in its controls.
    assert abs(gap("Beta", -3, -1.1)) < 0.5 and abs(gap("Alpha", -3, 0)) < 0.5
    alpha = [float(row["events"]) for row in rows("locked", measure="Alpha")]
    assert alpha[0] - alpha[-1] > 2
    strongest = max(rows("patterns", drawn="1"), key=lambda row: float(row["activation"]))
    assert strongest["place"] == "'=A<b>" and "beta" in strongest["kind"]
    dots = [float(row["accuracy"]) for row in rows("people", series="person")]
    assert dots == pytest.approx([each.accuracy for each in study.results])
    stated = rows("reliability")
    real = sum(float(row["share"]) * float(row["came_true"]) for row in stated)
    shares = [0.8 * r.events / (0.8 * r.events + r.non_event_time) for r in study.results]
    assert real == pytest.approx(np.mean(shares), rel=0.05)


@pytest.mark.slow
def test_the_methods_say_what_was_done(written):
    study, folder = written
    text = (folder / "methods.txt").read_text(encoding="utf-8").strip()
    events = sum(each.events for each in study.results)
    for fact in ("3 recordings of 3 people", "100 Hz", f"{events} test events", "the 0.8 s before"):
        assert fact in text
    assert "fitted on the first 50%" in text and "budget" not in text
    assert text in Page(folder / "report.html").text
    assert (folder / "command.txt").read_text(encoding="utf-8").startswith("# Some input came")


@pytest.mark.slow
def test_the_command_repeats_the_run_from_any_folder(atp_cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for seed, name in enumerate(("a_1", "a_2")):
        write_recording(tmp_path / f"my drives/{name}_raw.fif", paced(seed, 1.0))
    (tmp_path / "out").mkdir()
    (tmp_path / "out/settings.toml").write_text("memory = 20  # Mine.\n")
    flags = ["--person", "{person}_*", "--protocol", "other-sessions", "--max-false-alarms", 90]
    flags += ["--settings", "out/settings.toml", "--jobs", 1, "--seed", 3]
    code, out, err = atp_cli("evaluate", "my drives", *flags, "--out", "out", "--json")
    assert code == 0 and "settings-used.toml" in err
    assert (tmp_path / "out/settings.toml").read_text() == "memory = 20  # Mine.\n"
    methods = (tmp_path / "out/methods.txt").read_text()
    assert "same person's other sessions" in methods and "budget of 90 false" in methods
    monkeypatch.chdir(tmp_path / "out")
    command = shlex.split((tmp_path / "out/command.txt").read_text())
    assert json.loads(atp_cli(*command[1:], "--jobs", 1, "--json")[1]) == json.loads(out)


def test_a_csv_file_keeps_numbers_and_disarms_formulas(tmp_path):
    rows = [{"a": -1.5, "b": ' =x;"y",z'}, {"a": np.nan, "c": np.True_}, {"a": 1e-7, "b": "\t+1"}]
    write_rows(tmp_path / "t.csv", rows)
    assert [list(row.values()) for row in read_csv(tmp_path / "t.csv")] == [
        ["-1.5", '\' =x;"y",z', ""],
        ["", "", "1"],
        ["1e-07", "\\t+1", ""],
    ]


def test_band_power_uses_only_the_past_and_skips_bad_samples():
    drive = paced(0)
    before = band_power(drive, ["O1", "O2"])
    drive.data[:, 10_000:] *= 1.1
    drive.data[0, 5000] = np.nan
    after = band_power(drive, ["O1", "O2"])
    change = after.values["Alpha power, 8–13 Hz"] - before.values["Alpha power, 8–13 Hz"]
    assert np.isnan(change[(before.times > 50) & (before.times < 50.4)]).all()
    assert np.nanstd(change[before.times <= 100]) < 1e-9
    assert change[-1] - change[0] == pytest.approx(20 * np.log10(1.1))


@pytest.mark.parametrize(
    ("names", "drawn"),
    [
        ("Fp1 Fp2 F7 F3 Fz F4 F8 T3 C3 Cz.. C4 T4 P3 Pz P4 O1 O2", "images"),
        ("O1 O2 O1+O2", "collections"),
        ("frontal occipital", "collections"),
        ("E1 E2 E3", "patches"),
    ],
)
def test_a_scalp_map_suits_the_channels(names, drawn):
    axes = Figure().subplots()
    draw_map(axes, dict.fromkeys(names.split(), 0.0) | {names.split()[0]: 1.0}, 1.0)
    assert len(getattr(axes, drawn))
    if drawn == "images":
        picture = np.ma.masked_invalid(axes.images[0].get_array())
        row, column = np.unravel_index(picture.argmax(), picture.shape)
        assert row > 0.75 * len(picture) and column < len(picture) / 2  # Fp1: front, left.
    elif names.startswith("O1"):
        (left, back), (right, _) = axes.collections[0].get_offsets()
        assert left < 0 < right and back < -0.6


def test_the_learning_curves_parts_add_up_to_the_whole():
    (result,) = evaluate(paced(0, 0.5, events=41), target="start")
    accuracy = result.plot("learning").axes[0].lines[1].get_ydata()
    assert len(accuracy) == 4 and accuracy.mean() == pytest.approx(result.accuracy, abs=0.02)
