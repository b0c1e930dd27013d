import numpy as np
import pandas as pd
import pytest

import adaptivetest as at
from tests.helpers import ESTIMATORS, assert_same_result, fitted, seeded
from tests.oracles import student

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def adata():
    adata = at.datasets.make_expression(30, 20, random_state=0)
    adata.var_names = ["a/b", "twin", "twin", *adata.var_names[3:]]
    adata.X[:, 5] = 1
    adata.obs["dose"] = np.arange(30) % 3
    return adata


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_the_result_comes_back_whole(adata, estimator, through_a_file):
    at.tl.annotate(adata, "condition", estimator=seeded(estimator), strata="dose")
    stored = through_a_file(adata)
    assert_same_result(
        at.tl.get_result(stored), fitted(adata, "condition", estimator, {"strata": "dose"})
    )
    assert stored.uns["adaptivetest"]["format_version"] == 4
    assert stored.uns["adaptivetest"]["params"]["strata"] == "dose"


@pytest.mark.parametrize(
    ("y", "estimator"),
    [
        ("dose", at.BayesianAllocator(statistic="order_restricted", random_state=0)),
        (
            np.arange(30) % 2,
            at.UniformAllocator(
                statistic=at.Statistic(student, vectorized=True),
                n_resamples=9,
                random_state=np.random.default_rng(0),
            ),
        ),
        ("condition", at.AlphaSpendingTest(estimator=at.UniformAllocator(random_state=0))),
    ],
)
def test_text_columns_and_any_settings_can_be_stored(adata, y, estimator, through_a_file):
    at.tl.annotate(adata, y, estimator=estimator, key_added="mine")
    assert_same_result(
        at.tl.get_result(through_a_file(adata), "mine"), at.tl.get_result(adata, "mine")
    )
    assert not hasattr(estimator, "result_")


def test_a_second_run_leaves_no_column_of_the_first(adata):
    at.tl.annotate(adata, "dose", estimator=at.UniformAllocator(statistic="order_restricted"))
    assert "adaptivetest_profile" in adata.var
    at.tl.annotate(adata, "condition")
    assert "adaptivetest_profile" not in adata.var
    assert "is_true" in adata.var


def test_a_copy_or_a_failure_leaves_the_data_alone(adata):
    before, view = adata.var.copy(), adata[:, :10]
    assert "adaptivetest_pvalues" in at.tl.annotate(view, "condition", copy=True).var
    with pytest.raises(ValueError, match="two groups"):
        at.tl.annotate(adata, "dose", estimator=at.BayesianAllocator(statistic="t"))
    pd.testing.assert_frame_equal(adata.var, before)
    assert view.is_view
    assert not adata.uns


def test_what_cannot_be_read_back_is_explained(adata):
    with pytest.raises(KeyError, match="holds no result"):
        at.tl.get_result(adata)
    at.tl.annotate(adata, "condition")
    with pytest.raises(ValueError, match="had 20 variables"):
        at.tl.get_result(adata[:, :5])
    adata.uns["adaptivetest"]["format_version"] = 99
    with pytest.raises(ValueError, match="Upgrade"):
        at.tl.get_result(adata)
