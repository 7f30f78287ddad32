"""Preset `raw`: the windows that a classifier gets, their memory, and the way to a user's code."""

import sys
from copy import deepcopy

import numpy as np
import pytest
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from scipy import signal
from sklearn.linear_model import LogisticRegression
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import atp
from atp.core.montage import Montage
from atp.core.plugins import imported_scorer
from atp.core.spans import Span
from atp.engine.labelling import label_span
from atp.engine.options import Options
from atp.evaluation import check_stream, evaluate, tune
from atp.evaluation.measures import detail_of
from atp.evaluation.variant_runner import VariantRunner
from atp.evaluation.variants import Variant
from atp.live.runners.registry import make_runner
from helpers.drives import first_part, later_part, small_drive

CHANNELS = ["O2", "Fp1", "Cz", "O1", "Fz"]


def pipeline(**tangent):
    return make_pipeline(Covariances(), TangentSpace(**tangent), LogisticRegression())


def log_power(windows):
    return np.log(windows.var(axis=2))


def settings_of(**given):
    return Options.from_keywords({"preset": "raw", **given}).targets["start"]


@pytest.mark.parametrize(
    ("sfreq", "given", "decim"),
    [(250, {}, 1), (1000, {}, 8), (1000, {"band": (8, 50)}, 5), (1000, {"decim": 1}, 1)],
)
def test_windows_are_scipys_causal_filter_in_the_recordings_order(sfreq, given, decim):
    settings, montage = settings_of(**{"band": (8, 13), **given}), Montage.of(CHANNELS, None)
    assert montage.channels != CHANNELS
    data = np.random.default_rng(0).normal(500, 10, (5, 2 * sfreq))
    extractor = settings.extractor(montage, sfreq)
    taken = data[[CHANNELS.index(name) for name in montage.channels]]
    rows = np.vstack([extractor.push(part) for part in np.array_split(taken, 37, axis=1)])
    sos = signal.butter(4, settings.band, "bandpass", fs=sfreq, output="sos")
    passed = signal.sosfilt(sos, data - data[:, :1])
    ends = range(sfreq // 2, 2 * sfreq + 1, sfreq // 10)
    expected = [passed[:, end - sfreq // 2 : end][:, ::-decim][:, ::-1] for end in ends]
    windows = rows.reshape(-1, *settings.row_shape(extractor.names))
    np.testing.assert_allclose(windows, expected, atol=1e-6)


@pytest.mark.parametrize("seconds", [20, 70, 900])
def test_a_span_of_wide_rows_is_thinned_and_still_stands_for_all_its_time(seconds):
    times = np.arange(1, 10 * seconds) / 10
    rows = np.broadcast_to(times[:, None], (len(times), 2268))
    whole = label_span(Span(0, seconds), Options.from_keywords({}).shared, times, rows)
    thin = label_span(Span(0, seconds), settings_of(), times, rows)

    def count_and_mean(example):
        early = example.earlier or (np.empty(0), None, 0.0)
        weights = np.append(np.full(len(early[0]), early[2]), example.row_weights)
        return weights.sum(), np.average(np.append(early[0], example.times), weights=weights)

    assert thin.rows.nbytes + thin.earlier.rows.nbytes <= 2**21 and thin.rows.base is None
    assert count_and_mean(thin) == pytest.approx(count_and_mean(whole), rel=0.01)
    np.testing.assert_array_equal(thin.times[thin.pre], whole.times[whole.pre])
    np.testing.assert_array_equal(thin.earlier.rows[:, 0], thin.earlier.times)


def test_a_pyriemann_pipeline_passes_the_stream_checks():
    fitted = atp.Predictor("raw", "start", scorer=pipeline(), refit_delay=5).fit(first_part())
    check_stream(lambda: deepcopy(fitted), later_part().crop(0, 50))


def test_rounding_is_no_cover_for_a_classifier_that_looks_ahead():
    with pytest.raises(atp.InputError, match="see the future"):
        atp.Predictor("raw", "start", scorer=pipeline(tsupdate=True)).fit(first_part())
    slightly = FunctionTransformer(lambda rows: rows - 1e-3 * rows.mean(axis=0))
    scorer = make_pipeline(slightly, LogisticRegression())
    fitted = atp.Predictor(target="start", scorer=scorer).fit(first_part())
    with pytest.raises(AssertionError, match="size of the chunks"):
        check_stream(lambda: deepcopy(fitted), later_part().crop(0, 20), checks=["chunks"])


def test_it_finds_a_rhythm_and_nothing_where_there_is_none():
    scorer = make_pipeline(FunctionTransformer(log_power), LogisticRegression())
    found, nothing = (
        evaluate(drive, preset="raw", target="start", band=(8, 13), scorer=scorer)[0]
        for drive in (small_drive(precursor="power", strength=2), small_drive(precursor="none"))
    )
    assert found.matched_auc > 0.75 and abs(nothing.matched_auc - 0.5) < 0.2


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"scorer": None}, "needs a scorer"),
        ({"scorer": LogisticRegression()}, r"\(windows, channels, samples\).*Vectorizer"),
        ({"preset": "default"}, "--preset raw"),
        ({"features": [log_power]}, "not features"),
        ({"decim": 4}, "too low for a band"),
        ({"band": (70, 90)}, "Lower --band"),
        ({"window": 0.05}, "longer than the window"),
        ({"window": 60, "step": 0.001}, "GB"),
    ],
)
def test_a_mistake_is_named(settings, words):
    given = {"preset": "raw", "target": "start", "scorer": pipeline(), **settings}
    with pytest.raises(atp.InputError, match=words):
        atp.Predictor(**given).fit(first_part())


def test_only_the_flag_imports_a_module(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "my_bayes.py").write_text(
        "from sklearn.naive_bayes import GaussianNB\ndef make():\n    return GaussianNB()\n"
    )
    scorer = imported_scorer("my_bayes:make")
    atp.Predictor(target="start", scorer=scorer).fit(first_part()).save("a.atp")
    del sys.modules["my_bayes"]
    # A session log's options are plain text.
    logged = {"scorer": "my_bayes:make"}
    for opening in (
        lambda: atp.Predictor.load("a.atp"),
        lambda: atp.Predictor(**logged),
        *(lambda model=model: make_runner(model, logged) for model in ("a.atp", "predictor", None)),
    ):
        with pytest.raises(atp.InputError, match="--scorer"):
            opening()
    assert "my_bayes" not in sys.modules
    assert make_runner("a.atp", {"scorer": scorer}).model.settings["start"]["scorer"] == scorer


def test_stored_rows_give_what_the_stream_gives_and_tuning_can_use_them():
    scorer = make_pipeline(FunctionTransformer(log_power), GaussianNB())
    settings = {"preset": "raw", "target": "start", "scorer": scorer, "refit_delay": 20}
    # So long a window makes spans thin.
    variants = [Variant.of({**settings, "window": window}) for window in (0.5, 4.0)]
    runner = VariantRunner(small_drive(), variants, 0)
    for variant in variants:
        (stored,), (streamed,) = (
            runner.split_and_test(variant, 0.5),
            evaluate(small_drive(), **variant.settings),
        )
        for name in ("scores", "thresholds"):
            one, other = (getattr(detail_of(each).trace, name) for each in (stored, streamed))
            np.testing.assert_allclose(one, other, atol=1e-9)
    tuned = tune(small_drive(), grid={"band": [[8, 13], [1, 40]]}, train_fraction=0.7, **settings)
    assert [trial.skipped for trial in tuned.trials["start"]] == [None, None]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_pipeline_that_a_lost_channel_would_stop_is_reported_at_the_fit(caplog):
    scorer = make_pipeline(Covariances("scm"), TangentSpace(), LogisticRegression())
    predictor = atp.Predictor("raw", "start", scorer=scorer).fit(first_part())
    assert "If a channel is lost, the stream will stop" in caplog.text
    predictor.new_session(predictor.channels[1:])
    with pytest.raises(atp.InputError, match=r"lost channel.*regularised"):
        predictor.push(later_part().data[1:, :2000])
    assert predictor.time == 0
