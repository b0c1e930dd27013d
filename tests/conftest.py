import subprocess
from pathlib import Path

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


@pytest.fixture(scope="session")
def kept_folder(pytestconfig, tmp_path_factory):
    """A folder that lasts from run to run, unless pytest's cache is turned off."""
    cache = getattr(pytestconfig, "cache", None)
    return cache.mkdir("kept") if cache else tmp_path_factory.mktemp("kept")


@pytest.fixture(params=["memory", "h5ad", "zarr"])
def through_a_file(request, tmp_path):
    """A function that writes an AnnData and reads it back.

    On disk zarr is three times as slow as in memory, and differs only in the names that it allows.
    """

    import anndata as ad
    from zarr.storage import MemoryStore

    def trip(adata, has_awkward_names=False):
        if request.param == "memory":
            return adata
        is_on_disk = request.param == "h5ad" or has_awkward_names
        store = tmp_path / f"data.{request.param}" if is_on_disk else MemoryStore()
        getattr(adata.copy(), f"write_{request.param}")(store)
        return getattr(ad, f"read_{request.param}")(store)

    return trip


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


@pytest.fixture(scope="session")
def r_server(r_package, tmp_path_factory):
    """The process of r_server.R, and a reader of its stderr."""
    log = tmp_path_factory.mktemp("r_server") / "stderr"
    command = ["Rscript", Path(__file__).with_name("r_server.R")]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with (
        log.open("w") as writer,
        log.open() as reader,
        subprocess.Popen(command, stderr=writer, **pipes) as server,
    ):
        yield server, reader


@pytest.fixture
def run_in_r_fork(r_server, tmp_path):
    """A function that runs R code in the test's folder, and returns its stdout and stderr.

    Python and Bioconductor have been loaded there already. To test how they start, use Rscript.
    """
    server, stderr = r_server

    def run(code):
        (tmp_path / "script.R").write_text(code)
        print(tmp_path, file=server.stdin, flush=True)
        lines = []
        for line in server.stdout:
            if line.startswith("== status:"):
                output, messages = "".join(lines).removesuffix("\n"), stderr.read()
                assert line == "== status:0\n", output + messages
                return output, messages
            lines.append(line)
        pytest.fail(f"R has ended: {stderr.read()}")

    return run
