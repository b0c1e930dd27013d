"""The README's fit and `precompile` with an empty cache, and what the tutorials compile then."""

import contextlib
import io
import runpy
import sys
import tempfile
import time
import warnings
from statistics import median

import pandas as pd

import adaptivetest as at

from .measure import show
from .release import ROOT, release_folder, run_in

REPEATS = 3


def readme_fit():
    study = at.datasets.make_expression(n_samples=40, n_genes=1000, effect=1.5, random_state=0)
    table, groups = study.to_df(), study.obs["condition"]
    start = time.perf_counter()
    at.BayesianAllocator(random_state=0).fit(table, groups)
    return time.perf_counter() - start


def precompile():
    start = time.perf_counter()
    at.precompile()
    return time.perf_counter() - start


def needed_after_precompile():
    """Return the kernels that the tutorials load or compile, and `precompile` did not."""
    from adaptivetest._utils._cache import KernelCache

    at.precompile()
    load, needed = KernelCache.load_overload, []

    def noting(cache, signature, context):
        needed.append(f"{script.name}: {cache._py_func.__name__}{signature}")
        return load(cache, signature, context)

    KernelCache.load_overload = noting
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for script in sorted(ROOT.glob("tutorials/*.py")):
            with (
                contextlib.redirect_stdout(io.StringIO()),
                warnings.catch_warnings(action="ignore"),
            ):
                sys.argv = [script.name]
                runpy.run_path(script)
    return needed


def with_empty_cache(folder, *functions):
    """Call each function in a new process. All share a cache that the first finds empty."""
    with tempfile.TemporaryDirectory() as cache:
        variables = {"NUMBA_CACHE_DIR": cache, "ADAPTIVETEST_QUIET": "1", "MPLBACKEND": "agg"}
        return [run_in(folder, function, **variables) for function in functions]


def main():
    folders = {"release": release_folder(), "now": ROOT}
    runs = [
        {name: with_empty_cache(folder, readme_fit, readme_fit) for name, folder in folders.items()}
        for _ in range(REPEATS)
    ]
    rows = {
        cache: {name: median(run[name][place] for run in runs) for name in folders}
        for place, cache in enumerate(["empty cache", "full cache"])
    }
    show("The README's fit, seconds", pd.DataFrame(rows).T.eval("ratio = now / release"))
    first, again, needed = with_empty_cache(ROOT, precompile, precompile, needed_after_precompile)
    print(f"\nprecompile() takes {first:.0f} s, and then {again:.1f} s.")
    print(f"The Python tutorials need {len(needed)} more kernels.", *needed, sep="\n")


if __name__ == "__main__":
    main()
