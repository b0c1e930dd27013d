import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import adaptivetest as at

ROOT = Path(__file__).parents[1]


def test_the_site_builds_without_warnings_and_runs_the_tutorials(tmp_path):
    made = shutil.ignore_patterns("_build", "generated", "tutorials")
    for folder in "docs", "tutorials":
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=made)
    command = [sys.executable, "-m", "sphinx", "-W", "--keep-going", "-q", "docs", "site"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    for script in (ROOT / "tutorials").glob("[0-9]*.py"):
        assert (tmp_path / f"site/_images/sphx_glr_{script.stem}_001.png").exists()


@pytest.mark.parametrize("page", ["README.md", "docs/getting-started.md"])
def test_the_first_examples_run(page, capsys):
    exec("\n".join(re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)), {})
    assert "Discoveries" in capsys.readouterr().out


def test_the_demo_runs():
    output = subprocess.check_output([sys.executable, ROOT / "tutorials/demo.py"], text=True)
    assert "FCGR3A" in output


@pytest.mark.usefixtures("r_package")
def test_the_r_tutorial_runs(tmp_path):
    subprocess.run(["Rscript", ROOT / "tutorials/8_bioconductor.R"], cwd=tmp_path, check=True)
    assert (tmp_path / "volcano.png").exists()


def test_every_public_name_is_in_the_reference():
    listed = set((ROOT / "docs/api.rst").read_text().split())
    for name in at.__all__:
        members = [f"{name}.{member}" for member in getattr(getattr(at, name), "__all__", [])]
        assert set(members or [name]) <= listed
