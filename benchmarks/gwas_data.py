"""A simulated study of the size of Jensen's Parkinson data, and a way to run PLINK."""

import subprocess
import time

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


def quantitative_study():
    """Return the prefix of 20,000 SNPs of 1,000 people, with 10 hits and 1% missing calls."""
    prefix = OUTPUT / "trait"
    if not prefix.with_suffix(".bed").exists():
        OUTPUT.mkdir(exist_ok=True)
        recipe = prefix.with_suffix(".sim")
        recipe.write_text("19990 null 0.05 0.5 0 0\n10 hit 0.2 0.5 0.025 0\n")
        sizes = "--simulate-n", 1000, "--simulate-missing", 0.01
        plink("--simulate-qt", recipe, *sizes, "--make-bed", "--out", prefix)
    return prefix
