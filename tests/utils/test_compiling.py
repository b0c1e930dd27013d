"""A compile says so once, leaves the process as it found it, and may have a helper."""

import os
import subprocess
import sys

import pytest
from joblib import cpu_count

CALL = "from adaptivetest._example import add; add(1); add(1.0)"
AHEAD = """
from ._example import add
from ._utils._compiling import compile_ahead
from ._utils._jit import kernel

@kernel
def first(x):
    return x

def compile_add():
    {body}

def run():
    compile_ahead(compile_add, [add])
    print(first(1), add(1), len(add.stats.cache_hits))
"""


def run(package, script, **variables):
    others = {k: v for k, v in os.environ.items() if not k.startswith(("NUMBA", "ADAPTIVETEST"))}
    command = [sys.executable, "-c", script]
    options = {"capture_output": True, "text": True, "check": True}
    done = subprocess.run(command, cwd=package.parent, env=others | variables, **options)
    return done.stdout.strip(), done.stderr


def test_the_notice_comes_once_on_stderr_and_not_when_all_is_cached(package):
    out, notice = run(package, CALL)
    assert out == ""
    assert notice.count("\n") == 1
    assert "will not happen again" in notice
    assert "ADAPTIVETEST_QUIET" in notice
    assert run(package, CALL) == ("", "")


def test_the_variable_silences_it(package):
    assert run(package, CALL, ADAPTIVETEST_QUIET="1") == ("", "")


def test_it_promises_nothing_where_no_folder_is_writable(package):
    no_folder = "import numba; numba.core.caching.CacheImpl._locator_classes.clear();"
    notice = run(package, no_folder + CALL)[1]
    assert "NUMBA_CACHE_DIR" in notice
    assert "not happen again" not in notice


def test_the_functions_of_others_are_none_of_its_business(package):
    script = "import adaptivetest._example, numba; print(numba.njit(lambda x: x + 1)(1))"
    assert run(package, script) == ("2", "")


def test_the_garbage_collector_is_left_as_it_was_also_by_a_failure(package):
    script = """
import gc, contextlib
from adaptivetest._example import add
with contextlib.suppress(Exception):
    add(None)
print(gc.isenabled(), add(1), gc.isenabled(), gc.disable(), add(1.0), gc.isenabled())
"""
    assert run(package, script)[0] == "True 2 True None 2.0 False"


@pytest.mark.parametrize(
    ("body", "is_helped"), [("add(1)", True), ("1 / 0", False), ("add(1.0)", False)]
)
def test_a_helper_compiles_ahead_and_its_failure_only_costs_time(package, body, is_helped):
    (package / "_ahead.py").write_text(AHEAD.format(body=body))
    n_loaded = int(is_helped and cpu_count() > 1)
    assert run(package, "from adaptivetest._ahead import run; run()")[0] == f"1 2 {n_loaded}"
