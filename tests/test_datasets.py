import numpy as np
import pytest
from scipy import stats

from adaptivetest import datasets


@pytest.mark.parametrize("name", datasets.__all__)
def test_a_seed_repeats_the_data(name):
    first, again, other = (getattr(datasets, name)(random_state=seed).X for seed in (0, 0, 1))
    assert (first != again).sum() == 0
    assert (first != other).sum() > 0


def test_expression_has_the_stated_effects_and_correlation():
    adata = datasets.make_expression(4000, 20, signal=0.5, correlation=0.3, random_state=0)
    control, treated = adata.X[::2], adata.X[1::2]
    errors = treated.mean(axis=0) - control.mean(axis=0) - adata.var["effect"]
    assert np.abs(errors).max() < stats.norm.isf(1e-5) * np.sqrt(2 / 2000)
    z = np.arctanh(np.corrcoef(control[:, :2].T)[0, 1]) - np.arctanh(0.3)
    assert abs(z) < stats.norm.isf(1e-4) / np.sqrt(2000 - 3)


def test_cells_have_the_stated_density_and_markers():
    adata = datasets.make_cells(1000, 2000, signal=0.05, fold_change=10, random_state=0)
    shares = adata[:, ~adata.var["is_true"]].X.getnnz(axis=0) / 1000
    assert abs(shares.mean() - 0.08) < 4 * shares.std() / np.sqrt(shares.size)
    markers = adata[:, adata.var["marker_of"] == "1"]
    assert (
        markers.to_df().groupby(adata.obs["cluster"], observed=True).mean().sum(axis=1).idxmax()
        == "1"
    )


def test_genotypes_are_linked_within_blocks_and_causal_ones_associated():
    adata = datasets.make_genotypes(10_000, 40, n_causal=1, linkage=0.7, random_state=0)
    neighbours = np.diag(np.corrcoef(adata.X.T), 1)
    # A correlation has a standard error of about 1 / sqrt(n) or less.
    np.testing.assert_allclose(neighbours, np.where(np.arange(39) == 19, 0, 0.7), atol=0.045)
    pvalues = stats.ttest_ind(*(adata.X[adata.obs["phenotype"] == k] for k in (0, 1))).pvalue
    assert adata.var["is_causal"].iloc[np.argmin(pvalues)]
    assert pvalues[~adata.var["is_true"]].min() > 1e-5


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("make_expression", {"signal": 2}),
        ("make_time_course", {"times": [2, 1]}),
        ("make_genotypes", {"linkage": -1}),
    ],
)
def test_bad_options_are_named(name, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        getattr(datasets, name)(**options)
