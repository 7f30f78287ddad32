import subprocess
import sys

import numpy as np
import pytest

from atp.selection import FloatingSelector, floating_search

# Where array-api-compat is installed, scikit-learn 1.6's checks import only with this set.
with pytest.MonkeyPatch.context() as patch:
    patch.setenv("SCIPY_ARRAY_API", "1")
    from sklearn.utils.estimator_checks import parametrize_with_checks


@parametrize_with_checks([FloatingSelector()])
def test_scikit_learn_conventions(estimator, check):
    check(estimator)


def test_keeps_what_the_search_chooses_with_groups():
    groups = np.arange(120) // 10
    labels = groups % 3
    matrix = np.column_stack([groups, labels + np.random.default_rng(0).normal(0, 0.3, 120)])
    assert FloatingSelector(1).fit(matrix, labels).columns_ == (0,)
    selector = FloatingSelector(1).fit(matrix, labels, groups=groups)
    assert selector.error_ == floating_search(matrix, labels, max_features=1, groups=groups).error
    np.testing.assert_array_equal(selector.transform(matrix), matrix[:, [1]])


def test_the_search_does_not_import_scikit_learn():
    script = "import sys, atp.selection; print('sklearn' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "False"
