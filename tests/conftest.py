import subprocess

import numpy as np
import pytest

from adaptivetest.engine import _tails
from benchmarks import data as public_data


@pytest.fixture(scope="session")
def data():
    """The loaders of the public data sets."""
    if not public_data.FOLDER.is_dir():
        pytest.skip("the public data sets are missing: set ADAPTIVETEST_DATA (see docs/data.md)")
    return public_data


@pytest.fixture
def splitting_alone(monkeypatch):
    """Leave splitting all that it gets when the other methods decline."""
    monkeypatch.setattr(_tails, "TAIL_METHODS", [_tails.ExactTables])


@pytest.fixture
def run_r(tmp_path, r_packages):
    """A function that runs R code on some tables, and returns the numbers that it prints."""

    def run(package, code, **tables):
        if package not in r_packages:
            pytest.skip(f"needs R with the package {package}: .ci/run shows how to install them")
        for name, table in tables.items():
            table.to_csv(tmp_path / f"{name}.csv", index=False, float_format="%.17g")
        reads = [f"{name} <- read.csv('{name}.csv')" for name in tables]
        script = [f"library({package})", "options(digits = 17)", *reads, code]
        (tmp_path / "script.R").write_text("\n".join(script))
        done = subprocess.run(["Rscript", "script.R"], cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return np.loadtxt(done.stdout.splitlines())

    return run
