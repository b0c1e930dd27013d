import numpy as np
import pytest
from scipy import sparse

import adaptivetest as at
from tests.helpers import (
    assert_binomial,
    assert_same_counts,
    fitted,
    two_groups,
)
from tests.oracles import student, welch, wilcoxon

ORACLES = {"t": student, "welch": welch, "wilcoxon": wilcoxon}


@pytest.mark.parametrize("name", ORACLES)
def test_sampled_counts_follow_the_exact_pvalues(name):
    X, y = two_groups(n_per_group=7, effect=1.5)
    exact = fitted(X[2:], y[2:], statistic=name)
    sampled = fitted(X[2:], y[2:], statistic=name, exact=False, n_resamples=200_000)
    assert_binomial(sampled.n_extreme, 200_000, exact.pvalues)
    np.testing.assert_array_equal(sampled.pvalues, (sampled.n_extreme + 1) / 200_001)


@pytest.mark.parametrize("name", ORACLES)
def test_hedenfalk_is_enumerated_and_equals_the_reference(data, name):
    result = at.BayesianAllocator(statistic=name).fit(*data.hedenfalk()).result_
    assert result.exact.all()
    assert set(result.n_resamples) == {6435}
    reference = data.reference("hedenfalk_exact")
    np.testing.assert_array_equal(result.n_extreme, reference[f"{name}_extreme"])


def test_hedenfalk_has_twenty_discoveries(data):
    assert at.BayesianAllocator().fit(*data.hedenfalk()).get_support().sum() == 20


def test_integer_rank_sums_do_not_overflow_with_many_cells():
    y = np.arange(70_000) % 3 // 2
    X = np.random.default_rng(0).random((y.size, 3)) * (np.arange(y.size)[:, None] % [2, 7, 99] > 0)
    options = {"statistic": "wilcoxon", "n_resamples": 300}
    assert_same_counts(fitted(sparse.csr_array(X), y, **options), fitted(X, y, **options))
