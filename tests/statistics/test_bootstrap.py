import itertools
import warnings

import numpy as np
import pytest
from scipy import sparse

from tests.helpers import ALTERNATIVES, assert_binomial, fitted, n_as_extreme
from tests.oracles import student, welch


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("alternative", ALTERNATIVES)
@pytest.mark.parametrize(("name", "oracle"), [("t", student), ("welch", welch)])
def test_counts_follow_the_list_of_all_pooled_resamples(name, oracle, alternative, container):
    y = np.array([0, 0, 0, 1, 1])
    X = np.array([[0, 0, 0, 1, 1], [0, 1, 2, 2, 0], [3, 1, 0, 5, 9], [0, 0, 4, 0, 0]], float).T
    resamples = X[np.array(list(itertools.product(range(5), repeat=5))).T]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        # A resample without any variance has the statistic 0.
        null, observed = np.nan_to_num(oracle(resamples, y)), oracle(X, y)
    options = {"statistic": name, "alternative": alternative, "resampling": "bootstrap"}
    result = fitted(container(X), y, n_resamples=400_000, **options)
    np.testing.assert_allclose(result.statistic, observed, atol=1e-12)
    assert_binomial(result.n_extreme, 400_000, n_as_extreme(null, observed, alternative) / 5**5)
