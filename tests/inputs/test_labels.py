import contextlib

import numpy as np
import pandas as pd
import pytest

from tests.helpers import (
    ESTIMATORS,
    PERMUTATION_TESTS,
    assert_same_counts,
    fitted,
    two_groups,
)

each_estimator = pytest.mark.parametrize("estimator", ESTIMATORS)
each_permutation_test = pytest.mark.parametrize("estimator", PERMUTATION_TESTS)
X, Y = two_groups()
NAMES = np.array(["control", "treated"])[Y]


@pytest.mark.parametrize(
    "labels",
    [
        NAMES,
        list(NAMES),
        Y == 1,
        Y * 1.0,
        Y + 7,
        pd.Categorical(NAMES, ["none", "control", "treated"]),
    ],
)
@each_estimator
def test_the_type_of_the_labels_does_not_matter(estimator, labels):
    result, expected = fitted(X, labels, estimator), fitted(X, Y, estimator)
    assert_same_counts(result, expected)
    np.testing.assert_array_equal(result.statistic, expected.statistic)


@each_estimator
def test_the_order_of_a_categorical_decides_the_sign(estimator):
    model = estimator(alternative="less").fit(X, pd.Categorical(NAMES, ["treated", "control"]))
    assert list(model.classes_) == ["treated", "control"]
    assert model.scores_[0] < 0


@each_estimator
def test_near_duplicate_labels_are_named(estimator):
    # Not every estimator goes on to accept three groups.
    with pytest.warns(UserWarning, match="'Case ', 'case'"), contextlib.suppress(ValueError):
        estimator().fit(X, ["case"] * 7 + ["Case "] * 8 + ["control"] * 15)


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ([*NAMES[:-1], None], "missing.*29"),
        ([*NAMES[:-1], np.nan], "missing.*29"),
        (np.append(Y[:-1], np.nan), "missing.*29"),
        (pd.Categorical(NAMES, ["control"]), "missing.*15"),
        (["a"] * 30, "only one class, 'a'"),
        (["a"] * 29 + ["b"], "'b' of y has only 1 sample"),
        (None, "requires y"),
    ],
)
@each_estimator
def test_unusable_labels_are_named(estimator, labels, message):
    with pytest.raises(ValueError, match=message):
        estimator().fit(X, labels)


@each_permutation_test
def test_a_continuous_target_names_a_statistic_that_fits(estimator):
    with pytest.raises(ValueError, match=r"continuous.*'pearson'"):
        estimator(statistic="t").fit(X, X[:, 0])


@pytest.mark.parametrize("index", [range(30), [f"s{i}" for i in range(30)]])
@each_estimator
def test_samples_in_another_order_are_refused(estimator, index):
    frame, labels = pd.DataFrame(X, index=index), pd.Series(Y, index=index)
    with pytest.raises(ValueError, match="same samples in another order"):
        estimator().fit(frame, labels[::-1])
    assert_same_counts(fitted(frame, pd.Series(Y), estimator), fitted(X, Y, estimator))


@each_permutation_test
def test_three_against_three_says_that_nothing_can_be_significant(estimator):
    with pytest.warns(UserWarning, match="p-value is 0.1, so nothing can reach significance"):
        result = estimator().fit(*two_groups(n_per_group=3, n_features=10_000)).result_
    assert result.exact.all()
    assert result.pvalues.min() == 0.1
    assert "LIMIT" in str(result)
