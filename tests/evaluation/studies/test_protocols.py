import json
import os
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import atp
from atp.evaluation import evaluate, evaluate_study, score_alarms
from atp.evaluation.studies import fit_cache
from atp.evaluation.studies.executor import MemmapStore
from helpers.drives import by_hand
from helpers.study_files import Page, crowd, paced, write_recording

FIXED = {"target": "start", "jobs": 1}


def study(recordings, protocol, **more):
    done = evaluate_study(recordings, protocol=protocol, **FIXED, **more)
    return {each.recording: each for each in done.results}


def scores(result):
    return result.decisions["score"].to_pylist()


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("crowd")
    return [write_recording(folder / each.name[:5] / each.name, each) for each in crowd()]


@pytest.mark.slow
@pytest.mark.parametrize("protocol", ["other-sessions", "other-people", "all-others"])
def test_a_protocol_is_the_fit_that_it_names_and_then_push_and_mark(protocol):
    test, own, *others = crowd()[:4]
    predictor = atp.Predictor(target="start").fit([own] if protocol == "other-sessions" else others)
    if protocol == "all-others":
        predictor.partial_fit(own)
    expected = by_hand(predictor.new_session(test.channels, test.sfreq), test)
    result = study(crowd()[3::-1], protocol)[test.name]
    assert scores(result) == [each.score for each in expected]
    assert (result.person, result.test_start, result.events) == ("sub-0", 0, 24)


@pytest.mark.slow
def test_a_persons_other_session_has_no_part_in_their_result_from_other_people():
    test, own, *others = crowd()
    changed = [test, paced(99, 3.0, own.name, events=50, spread=2), *others]
    before, after = (study(each, "other-people") for each in (crowd(), changed))
    assert before[test.name] == after[test.name]
    assert before[test.name].decisions == after[test.name].decisions
    assert scores(before[others[0].name]) != scores(after[others[0].name])
    before, after = (study(each, "all-others") for each in (crowd(), changed))
    assert scores(before[test.name]) != scores(after[test.name])


@pytest.mark.slow
def test_each_recording_has_its_features_extracted_once_and_each_set_is_fitted_once(monkeypatch):
    extracted, fits, digest, fit = (
        Counter(),
        [],
        fit_cache.extract_training_features,
        fit_cache._fit,
    )
    monkeypatch.setattr(
        fit_cache,
        "extract_training_features",
        lambda r, *a: extracted.update([r.name]) or digest(r, *a),
    )
    monkeypatch.setattr(fit_cache, "_fit", lambda *a, **k: fits.append(a) or fit(*a, **k))
    assert len(study(crowd(), "all-others")) == 6
    assert (list(extracted.values()), len(fits)) == ([1] * 6, 3)


def test_a_recording_that_nothing_can_teach_fails_alone(tmp_path):
    (tmp_path / "sub-1_ses-9_eeg.edf").write_bytes(b"not EEG")
    given = [*crowd()[:3], tmp_path / "sub-1_ses-9_eeg.edf"]
    done = evaluate_study(given, protocol="other-sessions", **FIXED)
    assert [each.person for each in done.results] == ["sub-0", "sub-0"]
    assert "no recording to fit on from another session of sub-1" in done.failures[0].error
    assert len(done.failures) == 2


@pytest.mark.slow
def test_recordings_of_other_channels_rates_and_events_teach_as_they_would_in_a_fit():
    test, wide, bare = crowd()[0], paced(5, 1.0, "sub-8", channels=("Cz", "O2", "O1")), paced(6)
    fast = atp.Recording(wide.data.repeat(2, axis=1), 200, wide.channels, wide.events, name="sub-8")
    bare = atp.Recording(bare.data, 100, bare.channels, name="sub-9")
    done = evaluate_study([test, crowd()[2], fast, bare], protocol="other-people", **FIXED)
    (expected,) = evaluate(test, train=[crowd()[2], fast, bare], target="start")
    assert done.results[0].decisions == expected.decisions and len(done.results) == 3
    assert [each.recording for each in done.failures] == ["sub-9"]


def test_train_repeats_and_takes_folders(atp_cli, files):
    flags = ["--train", files[2].parent, "--train", files[4], "--target", "start", "--json"]
    code, out, _ = atp_cli("evaluate", files[0], *flags, "--jobs", 1)
    test, *training = (atp.read_recording(files[at]) for at in (0, 2, 3, 4))
    (expected,) = evaluate(test, train=training, target="start")
    assert code == 0 and json.loads(out)["results"] == [json.loads(json.dumps(expected.to_dict()))]
    assert expected.training.events == 72


class TestModel:
    @pytest.fixture(scope="class")
    @classmethod
    def saved(cls, tmp_path_factory):
        path = tmp_path_factory.mktemp("model") / "crowd.atp"
        atp.Predictor(target="start", horizon=0.8).fit(crowd()[2:]).save(path)
        return path

    def test_it_is_tested_with_its_own_settings_and_the_full_verdict(self, atp_cli, saved, files):
        before = saved.read_bytes()
        code, out, _ = atp_cli("evaluate", files[0], "--model", saved, "--json")
        (result,), test = json.loads(out)["results"], atp.read_recording(files[0])
        alarms = [each.time for each in by_hand(atp.Predictor.load(saved), test) if each.alarm]
        expected = score_alarms(alarms, test.events, test.duration, horizon=0.8)
        assert (code, result["horizon"], result["accuracy"]) == (0, 0.8, expected.accuracy)
        assert result["finding"] == "precursor" and not result["warnings"]
        fitted = evaluate(test, train=crowd()[2:], target="start", horizon=0.8)[0]
        assert result["clock_accuracy"] == pytest.approx(fitted.clock_accuracy, abs=0.05)
        assert saved.read_bytes() == before

    def test_train_adapts_a_copy_first(self, saved):
        (test, own), predictor = crowd()[:2], atp.Predictor.load(saved)
        plain, adapted = (evaluate(test, model=predictor, train=t)[0] for t in (None, own))
        assert scores(plain) == [each.score for each in by_hand(atp.Predictor.load(saved), test)]
        assert scores(adapted) == [each.score for each in by_hand(predictor.partial_fit(own), test)]
        assert evaluate_study(test, model=saved, train=own).results == [adapted]
        assert study([test, own], "other-sessions", model=saved)[test.name] == adapted

    def test_frozen_it_learns_nothing(self, saved):
        test = crowd()[0]
        moved = [atp.Event(each.onset - 2) for each in test.events]
        other = atp.Recording(test.data, test.sfreq, test.channels, moved)
        first, second = (evaluate(each, model=saved, frozen=True)[0] for each in (test, other))
        assert scores(first) == scores(second) != scores(evaluate(test, model=saved)[0])

    def test_it_is_adapted_before_it_is_frozen(self, saved):
        test, own = crowd()[:2]
        plain, adapted = (evaluate(test, model=saved, train=t, frozen=True)[0] for t in (None, own))
        assert scores(plain) != scores(adapted) and len(set(adapted.decisions["threshold"])) == 1

    def test_its_own_training_recording_is_no_test(self, saved):
        assert "not a test" in evaluate(crowd()[3], model=saved)[0].warnings[0]

    def test_other_settings_are_refused(self, atp_cli, saved, files):
        code, _, err = atp_cli("evaluate", files[0], "--model", saved, "--horizon", 0.4)
        assert code == 2 and "keeps its own settings, so leave out horizon" in err

    def test_a_model_of_the_first_format_states_no_probability(self, request):
        old = atp.Predictor.load(request.path.parents[2] / "saving/files/default-v1.atp")
        drive = paced(0, channels=old.channels)
        result = evaluate(drive, model=old, label="map")[0]
        assert result.accuracy is not None and result.brier_skill is None
        assert result.decisions["probability"].null_count == len(result.decisions) > 0


@pytest.mark.parametrize(
    ("given", "flags", "message"),
    [
        ([0, 1], ["--protocol", "other-people"], "needs several people"),
        ([0, 2], ["--protocol", "other-sessions"], "say whose they are with --person"),
        ([0, 2], ["--protocol", "others"], "Did you mean 'all-others'"),
        ([0, 2], ["--protocol", "other-people", "--label", "mpa", "--jobs", 1], "It has: map (24)"),
        ([0], ["--train", "w.edf", "--train", "x.edf", "--jobs", 1], "--train: "),
        ([0, 2], ["--protocol", "all-others", "--train", "x.edf"], "Give one"),
    ],
)
def test_a_protocol_that_cannot_run_says_why(atp_cli, files, given, flags, message):
    code, out, err = atp_cli("evaluate", *(files[at] for at in given), *flags)
    assert (code, out) == (2, "") and message in err


@pytest.mark.slow
def test_a_lost_channel_is_named_in_the_result_and_the_report(tmp_path):
    drive = paced(0, 2.0, channels=("O1", "O2", "P3", "P4"))
    drive.data[2, 20_000:26_000] = np.nan
    (result,) = evaluate_study(drive, target="start", out=tmp_path).results
    assert result.lost_channels == {"P3": pytest.approx(60, abs=6)} and result.lost_time < 10
    assert "Channels lost for a time: P3 (6" in Page(tmp_path / "report.html").text


def test_a_least_lead_reaches_scoring_and_the_baselines():
    drive = paced(0, 2.0)
    (result,) = evaluate(drive, target="start", horizon=1, min_lead=0.5)
    table = result.decisions.to_pydict()
    alarms = np.array(table["time"])[table["alarm"]]
    flags = {"horizon": 1, "min_lead": 0.5, "test_start": result.test_start}
    expected = score_alarms(alarms, drive.events, drive.duration, **flags)
    assert (result.min_lead, result.accuracy) == (0.5, expected.accuracy)
    assert result.p_value == expected.p_value and result.lead_mean > 0.5


@pytest.mark.slow
def test_the_drivers_get_a_group_verdict_from_other_people(atp_cli, public_data):
    flags = ["--protocol", "other-people", "--target", "start", "--horizon", 3, "--min-span", 8]
    code, out, _ = atp_cli("evaluate", public_data / "drowsy", *flags, "--json")
    (group,) = json.loads(out)["group"]
    assert (code, group["people"]) == (0, 4) and group["matched_p"] < 0.05
    assert group["accuracy_interval"][0] < group["accuracy"] > group["clock_accuracy"]


def sessions(*events):
    return [paced(50 + at, 1.0, f"sub-7_ses-{at}", count, 1.5) for at, count in enumerate(events)]


@pytest.mark.slow
@pytest.mark.parametrize("protocol", ["other-sessions", "all-others"])
def test_several_sessions_of_a_person_teach_as_their_own(protocol):
    test, *own = sessions(24, 24, 24)
    others = crowd()[:2] if protocol == "all-others" else ()
    predictor = atp.Predictor(target="start")
    predictor = (predictor.fit(others) if others else predictor).partial_fit(own)
    result = study([test, *own, *others], protocol)[test.name]
    assert scores(result) == [each.score for each in by_hand(predictor, test)]


def test_a_persons_model_is_adapted_in_a_study_as_it_is_by_hand():
    test, first, own = sessions(24, 24, 24)
    model = atp.Predictor(target="start").fit(first)
    (result,) = evaluate_study(test, model=model, train=own, jobs=1).results
    assert scores(result) == [each.score for each in by_hand(model.partial_fit(own), test)]


def test_a_first_session_that_is_too_short_for_a_fit_still_teaches():
    short, test, other = sessions(3, 24, 24)
    done = evaluate_study([short, test, other], protocol="other-sessions", **FIXED)
    (expected,) = evaluate(test, train=[short, other], target="start")
    assert (done.failures, done.warnings) == ([], [])
    assert done.results[1].decisions == expected.decisions


@pytest.mark.skipif(not Path("/dev/fd").is_dir(), reason="counts the open files")
def test_hundreds_of_memmapped_values_in_use_hold_few_files_open(tmp_path):
    store, before = MemmapStore(tmp_path), len(os.listdir("/dev/fd"))
    early = store.put(np.arange(3)).get()
    kept = [store.put({"rows": np.full(1000, number)}) for number in range(400)]
    values = [each.get() for each in kept]
    assert len(os.listdir("/dev/fd")) - before < 20
    assert [each["rows"].mean() for each in values] == list(range(400))
    assert early.tolist() == [0, 1, 2]


def test_a_link_to_a_recording_does_not_teach_its_test(files, tmp_path):
    (link := tmp_path / "sub-9_eeg.fif").symlink_to(files[0])
    linked, plain = (study([files[0], files[2], *more], "other-people") for more in ([link], []))
    assert scores(linked[files[0].name]) == scores(plain[files[0].name])


@pytest.mark.parametrize(
    ("flags", "learning"), [([], "then learning from the test"), (["--frozen"], "then frozen")]
)
def test_the_terminal_says_what_taught_the_tests(atp_cli, files, flags, learning):
    flags = [*flags, "--protocol", "other-people", "--target", "start", "--horizon", 0.5]
    _, out, _ = atp_cli("evaluate", files[0], files[2], *flags, "--jobs", 1)
    assert f"fitted on other people, {learning}" in out.splitlines()[-2]
    assert "horizon 0.5 s" in out.splitlines()[-2]
    assert out.splitlines()[2].startswith("Caught ")


def test_glances_at_every_area_together_are_met_with_advice_to_choose_one():
    drive = crowd()[0]
    looks = [atp.Event(4 * at, 3.99, ("road", "phone")[at % 2]) for at in range(40)]
    with pytest.raises(atp.InputError, match=r"are needed\. The episodes fill .* with --label"):
        evaluate(atp.Recording(drive.data, 100, drive.channels, looks), target="start")
