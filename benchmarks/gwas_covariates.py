"""A GWAS of a trait with 10 covariates, against PLINK's regression, and at ten times the size."""

import json

import pandas as pd

from .gwas_data import plink, study_with_covariates
from .measure import in_new_process, show

SCRIPT = """
    import json, time
    import adaptivetest as at
    from benchmarks.measure import peak_megabytes

    def run(prefix):
        start = time.perf_counter()
        study = at.io.read_plink(prefix, covar=prefix + ".cov")
        test = at.BayesianAllocator(
            statistic="pearson", correction="none", alpha=5e-8, nan_policy="omit", random_state=0
        )
        result = test.fit(study, "phenotype", covariates=study.uns["covariates"]).result_
        return result, time.perf_counter() - start

    run({small!r})  # This loads the kernels.
    result, seconds = run({prefix!r})
    print(json.dumps({{
        "read + fit": seconds, "MB": peak_megabytes(),
        "found": int(result.rejected.sum()), "undecided": int(result.undecided.sum()),
    }}))
"""


def measure(n_snps, n_people, missing, repeats):
    prefix, small = (
        study_with_covariates(n_snps, n_people, missing),
        study_with_covariates(200, 2000, missing),
    )
    script = SCRIPT.format(prefix=str(prefix), small=str(small))
    return pd.DataFrame([json.loads(in_new_process(script)) for _ in range(repeats)]).median()


def beside_plink(missing):
    row, prefix = measure(20_000, 2000, missing, 3), study_with_covariates(20_000, 2000, missing)
    covariates = "--covar", prefix.with_suffix(".cov")
    row["PLINK"] = plink("--bfile", prefix, "--linear", "hide-covar", *covariates)
    return row


def main():
    rows = {
        "20,000 × 2,000": beside_plink(0),
        "with 1% missing": beside_plink(0.01),
        "ten times the SNPs": measure(200_000, 2000, 0, 1),
        "ten times the people": measure(20_000, 20_000, 0, 1),
    }
    table = pd.DataFrame(rows).T
    table["over PLINK"] = table["read + fit"] / table["PLINK"]
    table["over the first"] = table["read + fit"] / table["read + fit"].iloc[0]
    show("Seconds on one thread, and the peak MB of the whole process", table)


if __name__ == "__main__":
    main()
