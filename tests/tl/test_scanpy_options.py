"""scanpy's newer options, and matrices and labels as its users have them."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from scipy import sparse

import adaptivetest as at
from benchmarks.measure import quietly

_rng = np.random.default_rng(0)
IS_A = np.arange(120) < 40
COUNTS = _rng.poisson(
    (0.6 + IS_A[:, None] * (np.arange(60) < 5)) * _rng.lognormal(0, 0.3, (120, 1))
)
NORMALISED = COUNTS / COUNTS.sum(axis=1, keepdims=True) * np.median(COUNTS.sum(axis=1))


def cells(matrix):
    adata = ad.AnnData(matrix)
    adata.obs["group"] = pd.Categorical(np.where(IS_A, "a", "b"))
    return adata


def markers(adata, **options):
    at.tl.rank_genes_groups(adata, "group", groups=["a"], n_jobs=1, **options)
    return adata.uns["rank_genes_groups"]["table"]


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_matrix])
@pytest.mark.parametrize("base", [None, 2])
@pytest.mark.parametrize("design", [{}, {"units": np.arange(120) // 4}])
def test_fold_changes_may_compare_means_before_the_logarithm(container, base, design):
    adata = cells(container(np.log1p(NORMALISED) / np.log(base or np.e)))
    adata.uns["log1p"] = {"base": base}
    logged = quietly(markers, adata, **design)
    found = quietly(markers, adata, mean_in_log_space=False, **design)
    expected = np.log2(NORMALISED[IS_A].mean(axis=0) / NORMALISED[~IS_A].mean(axis=0))
    np.testing.assert_allclose(found["logfoldchanges"], expected, atol=1e-7)
    assert not np.allclose(logged["logfoldchanges"], expected, atol=1e-2)
    pd.testing.assert_frame_equal(*(x.filter(regex="^(?!logfold)") for x in (found, logged)))


@pytest.mark.parametrize(
    "matrix",
    [
        NORMALISED,
        sparse.csr_matrix(NORMALISED[:, :30], dtype=np.float32),
        (lambda x: 50 * x / x.sum(axis=1, keepdims=True))(COUNTS / _rng.uniform(1, 2, 60)),
    ],
    ids=["totals", "some genes", "per length"],
)
def test_values_that_were_never_logged_get_no_fold_change(matrix):
    with pytest.warns(UserWarning, match="need log1p values.*normalised but not logged"):
        assert markers(cells(matrix))["logfoldchanges"].isna().all()


def test_logs_may_be_normalised_once_more():
    logs = np.log1p(NORMALISED)
    adata = cells(20 * logs / logs.sum(axis=1, keepdims=True))
    adata.uns["log1p"] = {"base": None}
    assert markers(adata)["logfoldchanges"].notna().all()


@pytest.mark.parametrize(
    "matrix",
    [
        np.log1p(NORMALISED),
        np.log1p(NORMALISED[:, :3]),
        np.log2(1 + COUNTS),
        np.round(2 * np.log1p(COUNTS)) / 2,
        _rng.permuted(np.tile(np.linspace(2, 9, 60), (120, 1)), axis=1),
    ],
    ids=["logs", "three genes", "logs of counts", "rounded", "quantiles"],
)
def test_logs_are_not_taken_for_those(matrix):
    assert quietly(markers, cells(matrix))["logfoldchanges"].notna().all()


def test_use_raw_none_is_as_in_scanpy():
    adata = cells(np.log1p(NORMALISED))
    assert len(markers(adata, use_raw=None)) == 60
    adata.raw = adata
    adata = adata[:, :20].copy()
    adata.layers["logs"] = adata.X
    assert len(markers(adata, use_raw=None)) == 60
    assert adata.uns["rank_genes_groups"]["params"]["use_raw"] is True
    assert len(markers(adata)) == len(markers(adata, use_raw=None, layer="logs")) == 20
    with pytest.warns(UserWarning, match="X is tested"):
        assert len(markers(adata, use_raw=None, mask_var=np.arange(20) < 7)) == 7


@pytest.mark.parametrize("dtype", [object, "string"])
def test_text_groups_become_the_categories_that_scanpy_makes(dtype):
    adata = cells(np.log1p(NORMALISED))
    adata.obs["group"] = pd.array(np.array(["10", "2", "1"])[np.arange(120) % 3], dtype=dtype)
    adata.obs["batch"] = "one"
    theirs, dtypes = adata.copy(), adata.obs.dtypes
    quietly(sc.tl.rank_genes_groups, theirs, "group")
    copied = at.tl.rank_genes_groups(adata, "group", n_jobs=1, copy=True)
    assert adata.obs["group"].dtype == dtypes["group"] != "category"
    pd.testing.assert_series_equal(copied.obs["group"], theirs.obs["group"])
    assert copied.obs["batch"].dtype == dtypes["batch"] != "category"
    assert copied.uns["rank_genes_groups"]["names"].dtype.names == ("1", "2", "10")
    sc.tl.dendrogram(copied, "group", use_rep="X")
    assert sorted(copied.uns["dendrogram_group"]["categories_ordered"]) == ["1", "10", "2"]
