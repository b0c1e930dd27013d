import anndata as ad
import numpy as np
import pytest
import sklearn
from scipy import sparse

import adaptivetest as at
from tests.helpers import ESTIMATORS, assert_same_counts, assert_same_result, fitted

X = np.random.default_rng(0).normal(size=(36, 40)) + np.arange(36)[:, None] % 3 * (
    np.arange(40) < 4
)
Y = np.tile(["a", "b", "c"], 12)
AGE = np.where(Y == "b", np.nan, np.random.default_rng(1).normal(size=36))
KEPT = Y != "b"


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_it_gives_the_numbers_of_subsetting_and_swapping_flips_the_sign(estimator):
    expected = fitted(X[KEPT], Y[KEPT], estimator, {"covariates": AGE[KEPT]})
    same, swapped = (
        fitted(X, Y, estimator, {"covariates": AGE}, contrast=pair)
        for pair in (("c", "a"), ["a", "c"])
    )
    assert_same_result(same, expected)
    assert swapped.extra["contrast"] == "a against c"
    np.testing.assert_allclose(swapped.effect, -expected.effect, rtol=1e-6)
    is_sampled = expected.pvalue_kind != "computed"
    np.testing.assert_allclose(swapped.pvalues[is_sampled], expected.pvalues[is_sampled], rtol=1e-6)


def test_transform_takes_all_samples():
    model = at.BayesianAllocator(contrast=("a", "c"), min_features=1)
    assert len(model.fit_transform(X, Y)) == 36
    assert list(model.classes_) == ["c", "a"]


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_matrix])
def test_a_backed_file_is_not_loaded_for_it(layout, tmp_path):
    ad.AnnData(layout(X)).write_h5ad(tmp_path / "x.h5ad")
    adata = ad.read_h5ad(tmp_path / "x.h5ad", backed="r")
    with sklearn.config_context(working_memory=0.02):
        assert_same_counts(fitted(adata, Y, contrast=("c", "a")), fitted(X[KEPT], Y[KEPT]))


@pytest.mark.parametrize(
    ("contrast", "message"),
    [
        (("a", "d"), "names 'd'.*'a', 'b', 'c'"),
        (("a", "a"), "two different groups"),
        ("ab", "must be two groups"),
    ],
)
def test_a_bad_contrast_is_explained(contrast, message):
    with pytest.raises(ValueError, match=message):
        fitted(X, Y, contrast=contrast)
