"""Fits beside other fits, in odd places, and after failures."""

import multiprocessing
import os
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from threadpoolctl import threadpool_info, threadpool_limits

import adaptivetest as at
from benchmarks.measure import in_new_process
from tests.helpers import ESTIMATORS, assert_same_result, fitted, seeded, two_groups

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")
X, Y = two_groups(n_features=400, n_true=40, effect=2)


def threaded_fit(estimator):
    options = {"n_jobs": 2} if hasattr(estimator, "n_jobs") else {}
    return seeded(estimator, **options).fit(X, Y).result_


def test_fits_in_two_threads_at_once():
    with threadpool_limits(2, "blas"):
        with ThreadPoolExecutor(2) as pool:
            results = list(pool.map(threaded_fit, ESTIMATORS * 2))
        assert {
            each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"
        } == {2}
    for estimator, result in zip(ESTIMATORS * 2, results, strict=True):
        assert_same_result(result, fitted(X, Y, estimator))


def test_a_fit_inside_parallel_cross_validation():
    pipeline = make_pipeline(at.BayesianAllocator(n_jobs=2, random_state=0), LogisticRegression())
    scores = [
        cross_val_score(pipeline, X, Y, cv=2, scoring="neg_log_loss", n_jobs=n) for n in (1, 2)
    ]
    np.testing.assert_allclose(*scores)


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
def test_a_fit_after_a_fork():
    expected = threaded_fit(at.UniformAllocator)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert_same_result(pool.apply_async(threaded_fit, [at.UniformAllocator]).get(120), expected)


def test_a_fit_where_no_kernel_can_be_cached(tmp_path):
    package = tmp_path / "adaptivetest"
    shutil.copytree(Path(at.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    # A file where each cache folder would go stops root too, which permissions would not.
    for module in package.rglob("__init__.py"):
        module.with_name("__pycache__").touch()
    blocked = str(package / "__pycache__" / "below")
    variables = os.environ | dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], blocked)
    script = """
        import adaptivetest as at
        model = at.UniformAllocator().fit([[1], [2], [5], [8]], [0, 0, 1, 1])
        print(at.__file__, model.pvalues_[0])
    """
    path, pvalue = in_new_process(script, cwd=tmp_path, env=variables).split()
    assert Path(path).parent == package
    assert float(pvalue) == 2 / 6


@pytest.mark.parametrize("failure", [KeyboardInterrupt, ZeroDivisionError])
def test_a_failure_in_mid_run_leaves_the_estimator_and_the_anndata_as_they_were(failure):
    adata, calls, limit = at.datasets.make_expression(30, 5, random_state=0), [], [np.inf]

    def shift(x, y):
        calls.append(1)
        if len(calls) > limit[0]:
            raise failure
        return x[y == max(y)].mean() - x[y == min(y)].mean()

    def started():
        model = at.BayesianAllocator(
            statistic=shift, n_resamples=100, warm_start=True, random_state=0
        )
        return model.fit(adata, "condition").set_params(n_resamples=400)

    model, before = started(), adata.copy()
    for run in (
        lambda: model.fit(adata, "condition"),
        lambda: at.tl.annotate(adata, "condition", estimator=model),
        lambda: at.tl.rank_genes_groups(adata, "condition", estimator=model),
    ):
        limit[0] = len(calls) + 700
        with pytest.raises(failure):
            run()
    limit[0] = np.inf
    assert model.result_.total_resamples == 500
    assert not adata.uns
    pd.testing.assert_frame_equal(adata.var, before.var)
    np.testing.assert_array_equal(adata.X, before.X)
    assert_same_result(
        model.fit(adata, "condition").result_, started().fit(adata, "condition").result_
    )


def test_importing_loads_no_heavy_or_optional_library():
    loaded = set(in_new_process("import sys, adaptivetest; print(*sys.modules)").split())
    assert not loaded & {"numba", "anndata", "statsmodels", "matplotlib", "dask", "rpy2", "scanpy"}
