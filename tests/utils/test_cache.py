"""Trouble with the kernels' cache costs a compile, and never a failure or a stale answer."""

import os
import sys

import pytest

from benchmarks.measure import in_new_process

SCRIPT = """
from adaptivetest._example import add
print(add(1), len(add.stats.cache_hits))
"""
COMPILED, LOADED = "2 0", "2 1"


def run(package, script=SCRIPT, **variables):
    others = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA")}
    variables = others | {"PYTHONDONTWRITEBYTECODE": "1"} | variables
    return in_new_process(script, cwd=package.parent, env=variables).strip()


def cached(package):
    return sorted(package.glob("__pycache__/*"))


def test_a_change_to_another_file_compiles_anew_and_leaves_no_old_kernel(package):
    assert [run(package), run(package)] == [COMPILED, LOADED]
    (package / "_constant.py").write_text("ADDED = 5")
    assert run(package) == "6 0"
    assert len(cached(package)) == 1


def test_a_damaged_file_is_replaced(package):
    run(package)
    (path,) = cached(package)
    whole = path.read_bytes()
    middle = len(whole) // 2
    for damaged in b"", whole[:middle] + bytes([whole[middle] ^ 1]) + whole[middle + 1 :]:
        path.write_bytes(damaged)
        assert run(package) == COMPILED
    assert run(package) == LOADED


@pytest.mark.skipif(sys.platform == "win32", reason="limits the size of files")
def test_a_full_disk_leaves_nothing_behind(package):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
    assert run(package, limit + SCRIPT) == COMPILED
    assert cached(package) == []


def test_kernels_that_check_bounds_are_kept_apart(package):
    run(package)
    assert [run(package, NUMBA_BOUNDSCHECK="1"), run(package)] == [COMPILED, LOADED]


def test_without_the_compiler_a_kernel_runs_or_names_the_variable(package):
    script = """
        from adaptivetest._example import add
        print(add(1))
        try:
            add(None)
        except RuntimeError as error:
            print(error)
    """
    answer, message = run(package, script, NUMBA_DISABLE_JIT="1").splitlines()
    assert answer == "2"
    assert "NUMBA_DISABLE_JIT" in message
