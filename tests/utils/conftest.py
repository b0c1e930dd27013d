import os
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

import adaptivetest as at

KERNEL = """
from ._constant import ADDED
from ._utils._jit import kernel

@kernel
def add(x):
    return x + ADDED
"""


@pytest.fixture
def package(tmp_path):
    """A package with our way of compiling, and one kernel whose constant is in another file."""
    package, ours = tmp_path / "adaptivetest", Path(at.__file__).parent
    shutil.copytree(ours / "_utils", package / "_utils", ignore=shutil.ignore_patterns("__py*"))
    (package / "__init__.py").touch()
    (package / "_constant.py").write_text("ADDED = 1")
    (package / "_example.py").write_text(KERNEL)
    return package


@pytest.fixture
def run(package):
    """A function that runs a script beside that package, and returns its stdout and stderr."""

    def run(script, **variables):
        ours = "NUMBA", "ADAPTIVETEST"
        others = {name: value for name, value in os.environ.items() if not name.startswith(ours)}
        variables = others | {"PYTHONDONTWRITEBYTECODE": "1"} | variables
        command = [sys.executable, "-c", textwrap.dedent(script)]
        options = {"cwd": package.parent, "env": variables, "capture_output": True, "text": True}
        done = subprocess.run(command, **options)
        assert done.returncode == 0, done.stderr
        return done.stdout.strip(), done.stderr

    return run
