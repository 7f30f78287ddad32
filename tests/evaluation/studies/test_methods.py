import pytest
from sklearn.linear_model import LogisticRegression

import atp
from atp.evaluation import evaluate_study
from atp.evaluation.studies import report
from helpers.study_files import paced, raw_of, write_recording


@pytest.fixture
def written(tmp_path, monkeypatch):
    """Runs a study without its charts, and gives the methods and the command."""
    monkeypatch.setattr(report, "write_page", lambda *parts: None)

    def run(recordings, **keywords):
        evaluate_study(recordings, target="start", jobs=1, out=tmp_path / "out", **keywords)
        return [(tmp_path / "out" / name).read_text() for name in ("methods.txt", "command.txt")]

    return run


def drives(*names):
    return [paced(at, 1.0, name, 12, 1.5) for at, name in enumerate(names)]


@pytest.mark.parametrize(
    ("protocol", "names", "training"),
    [
        ("all-others", ["sub-1_a", "sub-1_b"], "the same person's other recordings"),
        ("all-others", ["sub-1", "sub-2"], "the other people's recordings"),
        ("other-sessions", ["sub-1_run-1", "sub-1_run-2"], "the other runs of the same session"),
        ("other-sessions", ["sub-1_ses-1", "sub-1_ses-2"], "the same person's other sessions"),
    ],
)
def test_they_name_only_the_training_data_that_there_was(written, protocol, names, training):
    assert f"fitted on {training} was run" in written(drives(*names), protocol=protocol)[0]


def test_a_frozen_threshold_is_not_called_adaptive(written):
    frozen, learning = (written(drives("a"), frozen=each)[0] for each in (True, False))
    assert "a fixed threshold" in frozen and "an adaptive threshold" in learning


def test_they_own_up_to_a_filter_a_shift_and_a_copy(written):
    raw = raw_of(*drives("a")).filter(1, 30, verbose="error")
    text, _ = written(raw, train=atp.Recording.from_mne(raw), reading={"event_offset": -0.2})
    for fact in ("had been filtered", "offset of -0.2 s", "included a copy of the tested signal"):
        assert fact in text and fact not in written(drives("a"))[0]


def test_a_classifier_is_recorded_with_its_parameters(written, tmp_path):
    path = write_recording(tmp_path / "a_raw.fif", *drives("a"))
    text, command = written(path, scorer=LogisticRegression(C=0.25))
    assert "the scorer LogisticRegression(C=0.25) scored" in text
    assert command.startswith("# LogisticRegression(C=0.25) was given as an object")
    assert written(path)[1].startswith("atp evaluate")
