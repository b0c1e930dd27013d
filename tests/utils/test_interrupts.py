"""Ctrl-C waits for an import or a compile, is not lost, and breaks no later call."""

import ast
import signal
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import adaptivetest as at
from adaptivetest._utils._interrupts import interrupt_handler, uninterrupted
from benchmarks.measure import in_new_process


@pytest.fixture(autouse=True)
def usual_handler():
    with interrupt_handler(signal.default_int_handler):
        yield


def test_it_is_raised_once_when_the_outermost_block_ends():
    steps = []

    def press_twice():
        with uninterrupted():
            with uninterrupted():
                signal.raise_signal(signal.SIGINT)
                signal.raise_signal(signal.SIGINT)
            steps.append("within")
        steps.append("after")

    with pytest.raises(KeyboardInterrupt):
        press_twice()
    assert steps == ["within"]
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_it_goes_to_the_users_own_handler_also_after_an_error():
    received = []

    @uninterrupted()
    def fail():
        signal.raise_signal(signal.SIGINT)
        raise ValueError(f"{len(received)} so far")

    signal.signal(signal.SIGINT, lambda number, frame: received.append(number))
    with pytest.raises(ValueError, match="0 so far"):
        fail()
    assert received == [signal.SIGINT]


def test_a_handler_that_python_cannot_see_is_put_back():
    script = """
        import ctypes, signal
        from adaptivetest._utils._interrupts import uninterrupted
        signal.signal(signal.SIGINT, signal.default_int_handler)
        ctypes.pythonapi.PyOS_setsig(signal.SIGINT, ctypes.c_void_p(signal.SIG_IGN))
        with uninterrupted():
            pass
        signal.raise_signal(signal.SIGINT)
        print("ignored")
    """
    assert in_new_process(script) == "ignored\n"


def test_another_thread_runs_the_block_as_it_is():
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(uninterrupted()(lambda: 1)).result() == 1


def test_every_import_within_a_function_is_uninterrupted():
    def unguarded(node, is_in_function):
        if isinstance(node, ast.Import | ast.ImportFrom) and is_in_function:
            yield ast.unparse(node)
        if not (isinstance(node, ast.With) and ast.unparse(node.items[0]) == "uninterrupted()"):
            for child in ast.iter_child_nodes(node):
                yield from unguarded(child, is_in_function or isinstance(node, ast.FunctionDef))

    sources = [path.read_text() for path in Path(at.__file__).parent.rglob("*.py")]
    sources.append("def example(): import numba")
    found = [line for source in sources for line in unguarded(ast.parse(source), False)]
    assert found == ["import numba"]


def test_fits_after_ctrl_c_in_each_library_that_they_import():
    """numba imports its functions for arrays only when the first kernel is loaded."""
    script = """
        import signal, sys
        import numpy as np, adaptivetest as at

        ahead = {"numba.core.dispatcher", "numba.np.arraymath", "statsmodels.stats.multitest"}

        def press(event, arguments):
            if event == "import" and arguments[0] in ahead:
                ahead.remove(arguments[0])
                signal.raise_signal(signal.SIGINT)
                print("held")

        signal.signal(signal.SIGINT, signal.default_int_handler)
        sys.addaudithook(press)
        for _ in range(4):
            try:
                model = at.UniformAllocator(correction="holm-sidak")
                print(model.fit([[1], [2], [5], [8]], [0, 0, 1, 1]).pvalues_[0] * 6)
            except KeyboardInterrupt:
                print("interrupted")
    """
    assert in_new_process(script).split() == ["held", "interrupted"] * 3 + ["2.0"]
