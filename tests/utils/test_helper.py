"""The second process that compiles ahead: which program it is, and when it ends."""

import os
import signal
import subprocess
import sys
import time
from unittest import mock

import psutil
import pytest
from joblib import cpu_count

from adaptivetest._utils._helper import Helper

pytestmark = pytest.mark.skipif(cpu_count() < 2, reason="a helper needs a second core")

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
RUN_AHEAD = "from adaptivetest._ahead import run; run()"
JOBS = """
import sys, time
from pathlib import Path

def report_version():
    Path("version").write_text(sys.version)

def sleep():
    time.sleep(600)
"""
PATIENCE_SECONDS = 60


@pytest.mark.parametrize("body", ["1 / 0", "add(1.0)"])
def test_its_failure_only_costs_time(package, run, body):
    (package / "_ahead.py").write_text(AHEAD.format(body=body))
    assert run(RUN_AHEAD)[0] == "1 2 0"


def test_it_compiles_ahead_and_is_not_the_program_that_embeds_python(package, run):
    (package / "_ahead.py").write_text(AHEAD.format(body="add(1)"))
    host = package.parent / "host"
    host.write_text("#!/bin/sh\ntouch started\n")
    host.chmod(0o755)
    assert run(f"import sys; sys.executable = {str(host)!r}; {RUN_AHEAD}")[0] == "1 2 1"
    assert not (package.parent / "started").exists()


@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
def test_ctrl_c_ends_the_wait_for_it(package, run):
    body = (
        f"import os, time; time.sleep(1); os.kill(os.getppid(), {signal.SIGINT:d}); time.sleep(600)"
    )
    (package / "_ahead.py").write_text(AHEAD.format(body=body))
    script = f"""
        import signal
        from adaptivetest._example import add
        signal.signal(signal.SIGINT, signal.default_int_handler)
        try:
            {RUN_AHEAD}
        except KeyboardInterrupt:
            print(add.signatures)
    """
    assert run(script)[0] == "[]"


def test_none_is_started_while_every_kernel_is_in_the_cache(run):
    script = """
        from unittest import mock
        from adaptivetest._example import add
        from adaptivetest._utils import _compiling
        _compiling.Helper = helper = mock.Mock()
        with _compiling.helpers_if_needed(print, [4, 2]):
            add(1)
        print(helper.call_count, helper.return_value.stop.call_count)
    """
    assert [run(script)[0] for _ in range(2)] == ["2 2", "0 0"]


def test_an_embedded_python_without_a_program_gets_none(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "base_exec_prefix", str(tmp_path))
    assert not Helper(print).is_running


def test_it_opens_no_console_on_windows(monkeypatch):
    monkeypatch.setattr(subprocess, "CREATE_NO_WINDOW", 0x08000000, raising=False)
    monkeypatch.setattr(subprocess, "Popen", start := mock.Mock(side_effect=OSError))
    Helper(print)
    assert start.call_args.kwargs["creationflags"] == 0x08000000


@pytest.mark.usefixtures("r_package")
def test_under_r_it_is_the_python_that_r_has_loaded(package):
    (package / "_jobs.py").write_text(JOBS)
    (package.parent / "host.py").write_text(
        "import sys; sys.path.insert(0, '.')\n"
        "from adaptivetest import _jobs\n"
        "from adaptivetest._utils._helper import Helper\n"
        "Helper(_jobs.report_version)._process.wait()\n"
        "print(sys.version, end='')\n"
    )
    command = ["Rscript", "-e", "reticulate::py_run_file('host.py')"]
    version = subprocess.check_output(command, cwd=package.parent, text=True)
    assert (package.parent / "version").read_text() == version


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
def test_it_ends_with_a_parent_that_is_killed_though_a_fork_lives_on(package):
    (package / "_jobs.py").write_text(JOBS)
    script = (
        "import os\n"
        "from adaptivetest import _jobs\n"
        "from adaptivetest._utils._helper import Helper\n"
        "helper = Helper(_jobs.sleep)\n"
        "if not os.fork(): print(helper._process.pid, flush=True)\n"
        "_jobs.sleep()\n"
    )
    options = {"cwd": package.parent, "stdout": subprocess.PIPE, "start_new_session": True}
    with subprocess.Popen([sys.executable, "-c", script], **options) as parent:
        try:
            helper = psutil.Process(int(parent.stdout.readline()))
            time.sleep(0.2)
            assert not has_ended(helper)
            parent.kill()
            deadline = time.monotonic() + PATIENCE_SECONDS
            while not has_ended(helper):
                assert time.monotonic() < deadline
                time.sleep(0.01)
        finally:
            os.killpg(parent.pid, signal.SIGKILL)
