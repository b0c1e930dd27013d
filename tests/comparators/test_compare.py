import pytest

import adaptivetest as at
from tests.helpers import fitted, two_groups


def test_the_table_counts_discoveries_and_overlap():
    X, y = two_groups(n_features=100, n_true=30, effect=1.2)
    estimators = [at.UniformAllocator(alpha=alpha, random_state=0) for alpha in (0.05, 0.2)]
    table = at.compare([*estimators, at.AlphaSpendingTest()], X, y)
    uniform, brand = fitted(X, y).rejected, fitted(X, y, at.AlphaSpendingTest).rejected
    assert list(table.index) == ["UniformAllocator 1", "UniformAllocator 2", "AlphaSpendingTest"]
    row = table.loc["UniformAllocator 1"]
    assert row["discoveries"] == row["shared with UniformAllocator 2"] == uniform.sum()
    assert row["shared with AlphaSpendingTest"] == (uniform & brand).sum() < uniform.sum()
    assert list(table["total_resamples"]) == [999_900, 999_900, 0]
    assert not hasattr(estimators[0], "result_")


def test_something_that_is_not_an_estimator_is_refused():
    with pytest.raises(TypeError, match="Expected an estimator"):
        at.compare([at.BayesianAllocator], *two_groups())
