"""What holds for every estimator, whatever the data."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import adaptivetest as at
from tests.helpers import ESTIMATORS, assert_same_counts, fitted

pytestmark = pytest.mark.parametrize("estimator", ESTIMATORS)
few = settings(max_examples=8)
# These two deal out random numbers of their own by position, so column order moves their noise.
BY_POSITION = at.BayesianAllocator, at.BesagCliffordAllocator


@st.composite
def studies(draw, most=14):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    y = rng.permutation(np.repeat([0, 1], [draw(st.integers(3, most)), draw(st.integers(3, most))]))
    X = rng.poisson(draw(st.sampled_from([0.5, 20])), (y.size, draw(st.integers(2, 8))))
    return X + np.outer(y, rng.integers(0, 3, X.shape[1]) ** 3.0), y


def options_of(estimator):
    """Keep p-values that lie on the threshold from taking the longest run allowed."""
    return {"n_resamples": 500} if estimator is at.BayesianAllocator else {}


@few
@given(st.data())
def test_column_order_does_not_matter(estimator, data):
    X, y = data.draw(studies(most=5 if estimator in BY_POSITION else 14))
    order = np.array(data.draw(st.permutations(range(X.shape[1]))))
    first, second = fitted(X, y, estimator), fitted(X[:, order], y, estimator)
    np.testing.assert_allclose(first.pvalues_adjusted[order], second.pvalues_adjusted, rtol=1e-7)


@few
@given(studies())
def test_swapping_the_classes_swaps_the_alternatives(estimator, study):
    (X, y), options = study, options_of(estimator)
    greater = fitted(X, y, estimator, alternative="greater", **options)
    less = fitted(X, np.array(["b", "a"])[y], estimator, alternative="less", **options)
    np.testing.assert_allclose(greater.statistic, -less.statistic, atol=1e-7)
    # The score test's normals are not negated with the scores, which changes its noise alone.
    if estimator is at.MonteCarloScoreTest:
        np.testing.assert_allclose(greater.pvalues, less.pvalues)
    else:
        assert_same_counts(greater, less)


@few
@given(studies(), st.floats(-9, 9), st.integers(-1000, 1000))
def test_each_feature_may_have_its_own_unit_and_origin(estimator, study, exponent, origin):
    (X, y), options = study, options_of(estimator)
    # Moderation needs the features in one unit.
    powers = 1 if estimator is at.PooledPermutationTest else np.linspace(-1, 1, X.shape[1])
    moved = (X + origin) * 10 ** (exponent * powers)
    assert_same_counts(fitted(moved, y, estimator, **options), fitted(X, y, estimator, **options))


@few
@given(studies(), st.sampled_from([pd.DataFrame, sparse.csr_array, sparse.csc_matrix, ad.AnnData]))
def test_the_container_does_not_matter(estimator, study, container):
    (X, y), options = study, options_of(estimator)
    assert_same_counts(
        fitted(container(X), y, estimator, **options), fitted(X, y, estimator, **options)
    )


@few
@given(studies(), st.integers(125, 3000), st.floats(0.001, 0.5))
def test_the_result_keeps_its_budget_and_its_own_rules(estimator, study, budget, alpha):
    (X, y), names = study, estimator().get_params()
    options = {name: budget for name in ("n_resamples", "max_resamples") if name in names}
    result = fitted(X, y, estimator, alpha=alpha, **options)
    tested = result.to_frame()[result.tested]
    # A feature that is enumerated in mid-run has paid for its resamples until then as well.
    assert result.total_resamples <= budget * len(tested) * (2 if "max_resamples" in options else 1)
    assert "max_resamples" not in options or tested["n_resamples"].le(budget).all()
    np.testing.assert_array_equal(result.rejected, result.pvalues_adjusted <= alpha)
    assert tested["pvalues"].between(0, 1, inclusive="right").all()
    assert tested["risk"].between(0, 1).all()
    assert not np.any(result.rejected & result.undecided)
    assert result.expected_errors >= result.undecided.sum()
    assert sorted(result.rank) == list(range(1, X.shape[1] + 1))
