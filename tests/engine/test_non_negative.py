"""The blend's small non-negative solver, against SciPy's."""

import numpy as np
import pytest
from scipy.optimize import nnls

from atp.engine.scorers.linear.discriminants import solve_non_negative


@pytest.mark.parametrize("size", [1, 2, 7, 16])
def test_it_finds_what_scipy_finds(size):
    rng = np.random.default_rng(size)
    for _ in range(100):
        parts = rng.normal(size=(size, 3)) + rng.normal()
        matrix, wanted = parts @ parts.T + 0.2 * np.eye(size), rng.uniform(size=size) ** 3
        root = np.linalg.cholesky(matrix)
        expected = nnls(root.T, np.linalg.solve(root, wanted), maxiter=1000)[0]
        np.testing.assert_allclose(solve_non_negative(matrix, wanted), expected, atol=1e-9)
