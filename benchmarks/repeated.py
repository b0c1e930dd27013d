"""Repeated measures: error rates without an effect, and power beside a mixed model."""

import warnings

import numpy as np
import pandas as pd
from statsmodels.formula.api import mixedlm

import adaptivetest as at

from . import data
from .measure import mean_of, quietly, show

ESTIMATORS = {"allocator": at.BayesianAllocator, "pooled": at.PooledPermutationTest}
TIMES = {"slope": "time", "levels": "factor(time)", "spline": "ns(time, 3)"}
N_SPLITS = 200


def study(rng, sizes=(15, 15), n_times=5, n_genes=200, missed=0.0, effect=0.0, n_true=0):
    """Return genes with a random intercept and slope for each subject, and the visits' table.

    All genes rise with time. The first `n_true` rise faster in group b, by `effect`.
    """
    subject = np.repeat(np.arange(sum(sizes)), n_times)
    group = np.repeat(["a", "b"], sizes)[subject]
    time = np.tile(np.arange(n_times, dtype=float), sum(sizes))
    intercepts, slopes = rng.normal(0, [[[1.0]], [[0.5]]], (2, sum(sizes), n_genes))
    slopes = 0.3 + slopes[subject] + effect * np.outer(group == "b", np.arange(n_genes) < n_true)
    X = intercepts[subject] + slopes * time[:, None] + rng.normal(size=slopes.shape)
    visits = pd.DataFrame({"subject": subject, "group": group, "time": time})
    is_kept = rng.random(subject.size) >= missed
    return X[is_kept], visits[is_kept].reset_index(drop=True)


def interaction(X, visits, time="time", role="units", estimator=at.BayesianAllocator, **options):
    """Return the result for the interaction of the group with the time."""
    test = estimator(term=f"group:{time}", random_state=0, **options)
    return quietly(test.fit, X, f"~ group * {time} + {role}(subject)", data=visits).result_


def errors_of(result):
    return {"p < 0.05": np.mean(result.pvalues[result.tested] < 0.05), "any": result.rejected.any()}


def split_of_hmp2(seed, time, role, estimator):
    logs, visits = data.hmp2()
    subjects = pd.factorize(visits["subject"])[0]
    groups = np.random.default_rng(seed).permutation(np.arange(subjects.max() + 1) % 2)
    visits = visits.assign(group=np.array(["a", "b"])[groups[subjects]], time=visits["week"])
    return errors_of(interaction(logs, visits, TIMES[time], role, ESTIMATORS[estimator]))


def null_study(seed, time, sizes, estimator):
    X, visits = study(np.random.default_rng(seed), sizes, missed=0.2)
    return errors_of(interaction(X, visits, TIMES[time], estimator=ESTIMATORS[estimator]))


def study_with_dropout(seed, option):
    """Let the small group leave after two of six visits, which gives it noisy slopes."""
    X, visits = study(np.random.default_rng(seed), (30, 10), n_times=6)
    is_kept = (visits["group"] == "a") | (visits["time"] < 2)
    return errors_of(interaction(X[is_kept], visits[is_kept], match_units=option))


def mixed_model_pvalue(values, visits):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        frame = visits.assign(value=values)
        model = mixedlm("value ~ group * time", frame, groups="subject", re_formula="~ time")
        return model.fit().pvalues["group[T.b]:time"]


def power(seed, n_true=40):
    X, visits = study(np.random.default_rng(seed), (20, 20), effect=0.7, n_true=n_true)
    calls = {
        name: interaction(X, visits, estimator=each).rejected for name, each in ESTIMATORS.items()
    }
    calls["mixed model"] = data.exact_calls([mixed_model_pvalue(each, visits) for each in X.T])
    true = {f"{name}, true": each[:n_true].sum() for name, each in calls.items()}
    return true | {f"{name}, false": each[n_true:].sum() for name, each in calls.items()}


def main():
    cells = [("slope", "strata", "allocator")]
    cells += [(time, "units", name) for time in ("slope", "spline") for name in ESTIMATORS]
    rows = {cell: mean_of(split_of_hmp2, N_SPLITS, *cell) for cell in cells}
    show("Random splits of the subjects of HMP2", pd.DataFrame(rows).T)

    sizes = {"allocator": (20, 10), "pooled": (8, 8)}
    rows = {
        (time, name): mean_of(null_study, N_SPLITS, time, sizes[name], name)
        for time in TIMES
        for name in ESTIMATORS
    }
    show("Random slopes, and a fifth of the visits missed", pd.DataFrame(rows).T)
    rows = {option: mean_of(study_with_dropout, N_SPLITS, option) for option in ("auto", False)}
    show("One group drops out early, by match_units", pd.DataFrame(rows).T)
    show("Discoveries among 200 genes, of which 40 are true", mean_of(power, 10))


if __name__ == "__main__":
    main()
