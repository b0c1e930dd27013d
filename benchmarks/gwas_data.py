"""A simulated study of the size of Jensen's Parkinson data, and a way to run PLINK."""

import subprocess
import time

import numpy as np
import pandas as pd

from .measure import OUTPUT

N_SNPS = 402_582


def plink(*options):
    """Run PLINK 1.9, and return its time."""
    OUTPUT.mkdir(exist_ok=True)
    command = ["plink1.9", "--allow-no-sex", "--threads", "2", "--seed", "1", *map(str, options)]
    if "--out" not in options:
        command += ["--out", str(OUTPUT / "plink")]
    start = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - start


def study(times=1):
    """Return the prefix of 271 cases and 270 controls, with 20 hits and 1% missing calls."""
    prefix = OUTPUT / f"study{times}"
    if not prefix.with_suffix(".bed").exists():
        OUTPUT.mkdir(exist_ok=True)
        recipe = prefix.with_suffix(".sim")
        recipe.write_text(
            f"{(N_SNPS - 20) * times} null 0.05 0.5 1 1\n{20 * times} hit 0.2 0.5 2 mult\n"
        )
        sizes = "--simulate-ncases", 271, "--simulate-ncontrols", 270, "--simulate-missing", 0.01
        plink("--simulate", recipe, *sizes, "--make-bed", "--out", prefix)
    return prefix


def study_with_covariates(n_snps, n_people, missing):
    """Return the prefix of a trait with 10 true SNPs. Its ``.cov`` file has 10 covariates."""
    prefix = OUTPUT / f"trait_{n_snps}_{n_people}_{round(100 * missing)}"
    if not prefix.with_suffix(".cov").exists():
        OUTPUT.mkdir(exist_ok=True)
        recipe = prefix.with_suffix(".sim")
        recipe.write_text(f"{n_snps - 10} null 0.05 0.5 0 0\n10 hit 0.2 0.5 0.025 0\n")
        sizes = "--simulate-n", n_people, "--simulate-missing", missing
        plink("--simulate-qt", recipe, *sizes, "--make-bed", "--out", prefix)
        people = pd.read_csv(prefix.with_suffix(".fam"), sep=" ", header=None)
        noise = np.random.default_rng(0).normal(size=(n_people, 10))
        covariates = pd.DataFrame(noise + 0.1 * people[[5]].to_numpy()).add_prefix("c")
        covariates.index = pd.MultiIndex.from_frame(people[[0, 1]], names=["FID", "IID"])
        covariates.to_csv(prefix.with_suffix(".cov"), sep=" ")
    return prefix
