from pathlib import Path

import joblib
import numpy as np
import pytest
import scipy

from benchmarks import audit


@pytest.fixture(scope="module")
def cached(request, kept_folder):
    """A decorator that keeps a function's audit problems, whose truths are slow to work out.

    They are computed without adaptivetest, and kept in pytest's cache until the audit's code, the
    test's module, NumPy or SciPy changes.
    """
    sources = [request.path, *sorted(Path(audit.__file__).parent.rglob("*.py"))]
    version = joblib.hash([np.__version__, scipy.__version__, *map(Path.read_bytes, sources)])
    return joblib.Memory(kept_folder / "audits" / version, verbose=0).cache
