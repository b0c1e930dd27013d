"""One seed gives one answer wherever X is, and X is read for all targets at once."""

import threading

import anndata as ad
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import sklearn
from bed_reader import to_bed
from distributed import Client, LocalCluster
from scipy import sparse
from sklearn.base import clone

import adaptivetest as at
from adaptivetest.engine import _lockstep, _source
from adaptivetest.inputs import _blocks
from tests.helpers import ALLOCATORS, quietly, seeded
from tests.meta.studies import CALLS, DESIGNS, N_SAMPLES, SHEET, TRAITS, X, assert_same_rows, many

LABELS = SHEET["guide"].to_numpy()
PAIRS = pd.DataFrame({"target": list("abcab"), "feature": [0, 1, 12, 9, 2]})
WILCOXON = at.BayesianAllocator(statistic="wilcoxon", random_state=0)
CASES = {
    "reference": (WILCOXON, LABELS, {}, {"reference": "NT"}),
    "rest": (WILCOXON, LABELS, {}, {"reference": "rest", "family": "all"}),
    "pairs": (WILCOXON, LABELS, DESIGNS["strata"], {"reference": "NT", "pairs": PAIRS}),
    "traits": (
        at.BayesianAllocator(n_resamples=300, random_state=0),
        TRAITS,
        DESIGNS["covariates"],
        {"family": "all"},
    ),
}


def blocks_of(n_features):
    return sklearn.config_context(working_memory=n_features * N_SAMPLES * 64 / 2**20)


def backed(matrix, tmp_path):
    adata = ad.AnnData(matrix, var=pd.DataFrame(index=[f"x{i}" for i in range(matrix.shape[1])]))
    adata.write_h5ad(tmp_path / "data.h5ad")
    return ad.read_h5ad(tmp_path / "data.h5ad", backed="r")


def fitted(case, matrix, **changes):
    estimator, y, design, options = CASES[case]
    if "pairs" in options and isinstance(matrix, ad.AnnData):
        options = options | {"pairs": PAIRS.assign(feature="x" + PAIRS["feature"].astype(str))}
    return many(clone(estimator).set_params(**changes), matrix, y, design, **options)


@pytest.mark.parametrize("case", CASES)
def test_threads_containers_and_blocks_change_nothing(case, tmp_path, monkeypatch):
    expected = fitted(case, X)
    monkeypatch.setattr("adaptivetest.result._many._ROWS_AT_ONCE", 5)
    assert_same_rows(fitted(case, sparse.csr_array(X), n_jobs=2), expected)
    with blocks_of(4):
        assert_same_rows(fitted(case, da.from_array(X, chunks=(50, 5)), n_jobs=2), expected)
        assert_same_rows(fitted(case, backed(sparse.csr_matrix(X), tmp_path)), expected)


@pytest.mark.parametrize("family", ["target", "all"])
@pytest.mark.parametrize("with_pairs", [False, True])
def test_groups_that_share_a_first_pass_get_what_they_would_alone(family, with_pairs, monkeypatch):
    rng = np.random.default_rng(0)
    labels = np.repeat(np.arange(12), [150, *rng.integers(3, 40, 11)])
    rates = np.geomspace(0.005, 4, 30) * np.where(labels[:, None] == 5, 4, 1)
    counts = sparse.csr_array(1.0 * rng.poisson(rates))
    # Only the last group has a second stratum, and so cannot be summarised.
    design = {"strata": (labels == 11) & (np.arange(labels.size) % 2 == 0)}
    options = {"reference": 0, "family": family}
    if with_pairs:
        targets, features = np.nonzero(rng.random((11, 30)) < 0.5)
        options["pairs"] = pd.DataFrame({"target": targets + 1, "feature": features})

    together = many(clone(WILCOXON).set_params(n_jobs=2), counts, labels, design, **options)
    monkeypatch.setattr("adaptivetest.engine._targets._TESTS_AT_ONCE", 1)
    assert together.rejected.any()
    assert_same_rows(together, many(WILCOXON, counts, labels, design, **options))
    assert_same_rows(together, many(WILCOXON, counts.toarray(), labels, design, **options))


@pytest.mark.parametrize("estimator", ALLOCATORS)
def test_every_allocator_runs_in_step_with_the_others(estimator, tmp_path, monkeypatch):
    monkeypatch.setattr(_lockstep, "_MOST_THREADS", 3)
    expected = many(seeded(estimator), X, LABELS, reference="NT")
    with blocks_of(5):
        found = many(seeded(estimator), backed(X, tmp_path), LABELS, reference="NT")
    assert_same_rows(found, expected)


def test_a_plink_file_gives_the_result_of_its_calls(tmp_path):
    to_bed(tmp_path / "study.bed", CALLS, {"sid": [f"x{i}" for i in range(CALLS.shape[1])]})
    estimator = at.BayesianAllocator(statistic="trend", random_state=0)
    expected = many(estimator, CALLS, LABELS, reference="NT")
    with blocks_of(2):
        study = quietly(at.io.read_plink, tmp_path / "study.bed", lazy=True)
        assert_same_rows(many(estimator, study, LABELS, reference="NT"), expected)


@pytest.mark.parametrize("family", ["target", "all"])
def test_a_file_is_read_once_for_all_targets(family, tmp_path, monkeypatch):
    reads = []

    def read(matrix, columns):
        reads.extend(columns)
        return _blocks.read_features(matrix, columns)

    monkeypatch.setattr(_source, "read_features", read)
    estimator = at.UniformAllocator(n_resamples=99, random_state=0)
    with blocks_of(3):
        many(estimator, backed(X, tmp_path), LABELS, reference="rest", family=family)
    assert reads == list(range(X.shape[1]))


def test_an_error_in_a_later_round_leaves_no_thread_behind(tmp_path):
    calls = []

    def failing(values, y):
        calls.append(1)
        if len(calls) > 2500:
            raise ZeroDivisionError
        return values[y == 1].mean(axis=0) - values[y == 0].mean(axis=0)

    statistic = at.Statistic(failing, vectorized=True)
    estimator = at.ConfidenceIntervalAllocator(statistic=statistic, random_state=0)
    before = threading.active_count()
    with blocks_of(7), pytest.raises(ZeroDivisionError) as caught:
        many(estimator, backed(X, tmp_path), LABELS, reference="rest")
    assert "run_in_lockstep" in [entry.name for entry in caught.traceback]
    assert threading.active_count() == before


@pytest.mark.xdist_group("cluster")
def test_a_cluster_changes_nothing():
    expected = {case: fitted(case, X) for case in CASES}
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with LocalCluster(n_workers=2, processes=False, **options) as cluster, Client(cluster):
        for case in CASES:
            assert_same_rows(fitted(case, da.from_array(X, chunks=(50, 3))), expected[case])
        lazy = da.from_array(X, chunks=(-1, 5)).map_blocks(sparse.csr_matrix)
        assert_same_rows(fitted("reference", lazy), expected["reference"])
