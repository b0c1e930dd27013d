"""Run a measurement on the last release, to see what a change has done."""

import json
import os
import subprocess
from pathlib import Path

from .measure import OUTPUT, in_new_process

RELEASE = "68f354c"
ROOT = Path(__file__).parents[1]


def release_folder():
    folder = OUTPUT / RELEASE
    if not folder.exists():
        archive = subprocess.check_output(["git", "archive", RELEASE, "adaptivetest"], cwd=ROOT)
        folder.mkdir(parents=True)
        subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
    return folder


def run_in(folder, function, *arguments, **variables):
    """Call a benchmark's function in a new process, with the library that is in `folder`."""
    module = Path(function.__code__.co_filename).stem
    script = f"""
        import json
        from benchmarks.{module} import {function.__name__} as function
        print(json.dumps(function(*{arguments!r})))
    """
    paths = filter(None, [str(ROOT), os.environ.get("PYTHONPATH")])
    variables = os.environ | {"PYTHONPATH": os.pathsep.join(paths)} | variables
    return json.loads(in_new_process(script, cwd=folder, env=variables))
