import itertools

import numpy as np
import pytest

from atp.selection.search import Selection, floating_search


def twin_error(matrix, labels, columns, barred=None):
    scores = (matrix - matrix.mean(axis=0))[:, columns] / matrix.std(axis=0)[columns]
    distances = ((scores[:, None] - scores[None]) ** 2).sum(axis=2)
    distances[np.eye(len(matrix), dtype=bool) if barred is None else barred] = np.inf
    nearest = distances <= distances.min(axis=1, keepdims=True) * 1.0001
    wrong = (nearest & (labels[:, None] != labels)).sum(axis=1) / nearest.sum(axis=1)
    return round(np.mean([wrong[labels == label].mean() for label in set(labels)]), 11)


def twin_search(matrix, labels, barred=None, min_features=1, max_features=10):
    def error(columns):
        return twin_error(matrix, labels, columns, barred)

    chosen, records = [], {}
    while len(chosen) < min(max_features, matrix.shape[1]):
        start = chosen
        chosen = min(([*start, c] for c in range(matrix.shape[1]) if c not in start), key=error)
        records[len(chosen)] = min(records.get(len(chosen), chosen), chosen, key=error)
        while len(chosen) > 1:
            subsets = ([c for c in chosen if c != drop] for drop in sorted(chosen, reverse=True))
            smaller = min(subsets, key=error)
            if error(smaller) >= error(records[len(smaller)]):
                break
            chosen = records[len(smaller)] = smaller
        if len(chosen) > len(start) >= min_features and error(chosen) >= error(start):
            break
    best = min((records[size] for size in sorted(records) if size >= min_features), key=error)
    return Selection(tuple(best), pytest.approx(error(best)))


def problem(seed, rows=90, columns=9, classes=2):
    rng = np.random.default_rng(seed)
    labels = np.minimum(rng.integers(classes + 1, size=rows), classes - 1)
    matrix = rng.standard_t(4, (rows, columns)) + rng.normal(0, 0.7, (classes, columns))[labels]
    matrix[:, ::3] = matrix[:, ::3].round()
    return matrix * 10.0 ** rng.integers(-3, 4, columns) + 500_000, labels


@pytest.mark.parametrize("seed", range(12))
def test_matches_twin(seed):
    matrix, labels = problem(seed, rows=20 + 13 * seed, classes=2 + seed % 3)
    assert floating_search(matrix, labels) == twin_search(matrix, labels)


@pytest.mark.parametrize("seed", range(4))
def test_matches_twin_at_a_forced_size(seed):
    matrix, labels = problem(seed, rows=64, columns=35)
    found = floating_search(matrix, labels, min_features=6, max_features=6)
    assert len(found.columns) == 6
    assert found == twin_search(matrix, labels, min_features=6, max_features=6)


@pytest.mark.parametrize("seed", range(4))
def test_matches_twin_with_groups_and_overlap(seed):
    matrix, labels = problem(seed)
    rng = np.random.default_rng(seed)
    times, groups = rng.integers(60, size=90), rng.choice(list("abcdef"), 90)
    barred = (abs(times[:, None] - times) < 3) | (groups[:, None] == groups)
    found = floating_search(matrix, labels, times=times, overlap=3, groups=groups)
    assert found == twin_search(matrix, labels, barred)


def test_drops_a_column_that_plain_forward_search_would_keep():
    rng = np.random.default_rng(0)
    pair = rng.normal(size=(300, 2))
    labels = pair.sum(axis=1) > 0
    decoy = pair.sum(axis=1) + rng.normal(0, 0.8, 300)
    matrix = np.column_stack([decoy, pair])
    errors = {
        columns: twin_error(matrix, labels, list(columns))
        for size in (1, 2, 3)
        for columns in itertools.combinations(range(3), size)
    }
    # The decoy is the best single column, so only a removal reaches the best set.
    assert errors[0,] < min(errors[1,], errors[2,])
    assert min(errors, key=errors.get) == (1, 2)
    found = floating_search(matrix, labels)
    assert sorted(found.columns) == [1, 2]
    assert found == twin_search(matrix, labels)


@pytest.mark.parametrize("apart", ["overlap", "groups"])
def test_leaving_out_related_rows_exposes_a_column_that_only_tracks_time(apart):
    times = np.arange(200.0)
    blocks = times // 10
    labels = blocks % 2
    matrix = np.column_stack([times, labels + np.random.default_rng(0).normal(0, 0.4, 200)])
    assert floating_search(matrix, labels, max_features=1).columns == (0,)
    options = {"times": times, "overlap": 5} if apart == "overlap" else {"groups": blocks}
    assert floating_search(matrix, labels, max_features=1, **options).columns == (1,)


@pytest.mark.parametrize("seed", range(4))
def test_row_order_and_class_names_change_nothing_on_discrete_columns(seed):
    rng = np.random.default_rng(seed)
    labels = rng.integers(2, size=150)
    matrix = rng.integers(3, size=(150, 6)) + labels[:, None] * rng.integers(2, size=6)
    order = rng.permutation(150)
    expected = twin_search(matrix, labels)
    assert floating_search(matrix, labels) == expected
    assert floating_search(matrix[order], 1 - labels[order]) == expected


def test_equal_errors_go_to_the_smaller_set_then_the_lower_column():
    labels = np.arange(20) % 2
    assert floating_search(np.column_stack([labels] * 3), labels) == Selection((0,), 0.0)


def test_constant_columns_are_a_last_resort():
    labels = np.arange(20) % 2
    matrix = np.column_stack([np.full(20, 0.1), np.arange(20), np.zeros(20)])
    assert floating_search(matrix, labels) == Selection((1,), pytest.approx(1.0))
    assert floating_search(matrix[:, [0, 2]], labels) == Selection((0,), pytest.approx(10 / 19))


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_extreme_units_change_nothing(scale):
    matrix, labels = problem(0)
    assert floating_search(matrix * scale, labels) == twin_search(matrix, labels)


def test_a_row_without_neighbours_counts_as_wrong():
    found = floating_search(
        [[0], [0], [0], [1], [1]], [0, 0, 0, 1, 1], times=[0, 2, 4, 0, 4], overlap=3
    )
    assert found.error == pytest.approx(1 / 6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"matrix": [1, 2, 3, 4]}, "rows, columns"),
        ({"matrix": [["a"]] * 4}, "array of numbers"),
        ({"matrix": [[0], [1], [np.nan], [3]]}, "row 2, column 0"),
        ({"matrix": np.zeros((20_000, 1))}, "Sample at most"),
        ({"labels": [0, 1]}, "labels has shape"),
        ({"labels": [1, 1, 1, 1]}, "one class"),
        ({"labels": [0, 1, np.nan, 1]}, "not finite"),
        ({"groups": [0, None, 1, 1]}, "all numbers or all strings"),
        ({"groups": [7, 7, 7, 7]}, "No row has a neighbour"),
        ({"overlap": 1}, "needs times"),
        ({"overlap": -1}, "0 or more"),
        ({"max_features": 0}, "max_features must be"),
        ({"min_features": 3, "max_features": 2}, "above max_features"),
        ({"min_features": 5}, "there are 4 columns"),
    ],
)
def test_bad_input_names_its_cause(change, message):
    with pytest.raises(ValueError, match=message):
        floating_search(**{"matrix": np.eye(4), "labels": [0, 0, 1, 1], **change})


def test_a_column_must_gain_more_than_min_gain():
    rng, labels = np.random.default_rng(0), np.arange(400) % 2
    matrix = rng.standard_normal((400, 2)) + np.outer(labels, [2.5, 1.8])
    gain = twin_error(matrix, labels, [0]) - twin_error(matrix, labels, [0, 1])
    assert floating_search(matrix, labels, min_gain=0.9 * gain).columns == (0, 1)
    assert floating_search(matrix, labels, min_gain=1.1 * gain).columns == (0,)
