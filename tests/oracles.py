"""Each statistic once more, from SciPy, statsmodels or its definition: samples × features in."""

import functools
import itertools

import numpy as np
import statsmodels.api as sm
from scipy import optimize, stats


def groups(X, y):
    return [X[y == label] for label in np.unique(y)]


def student(X, y):
    return stats.ttest_ind(X[y == 1], X[y == 0]).statistic


def welch(X, y):
    return stats.ttest_ind(X[y == 1], X[y == 0], equal_var=False).statistic


def wilcoxon(X, y):
    test = stats.mannwhitneyu(
        X[y == 1], X[y == 0], alternative="greater", method="asymptotic", use_continuity=False
    )
    return stats.norm.isf(test.pvalue)


def fisher(X, y):
    return stats.f_oneway(*groups(X, y)).statistic


def kruskal(X, y):
    return stats.kruskal(*groups(X, y)).statistic


def pearson(X, y):
    return np.corrcoef(y, X.T)[0, 1:]


def spearman(X, y):
    return stats.spearmanr(y, X).statistic[0, 1:]


def survival(event, time):
    return np.array(list(zip(event, time, strict=True)), dtype=[("event", bool), ("time", float)])


def cox_score(X, y):
    events = np.flatnonzero(y["event"])
    return sum(X[i] - X[y["time"] >= y["time"][i]].mean(axis=0) for i in events)


def logrank(X, y):
    weights = cox_score(np.eye(len(y)), y)
    return cox_score(X, y) / np.sqrt(weights @ weights * X.var(axis=0, ddof=1))


def profile_contrasts(x, y):
    """Fit every profile as non-negative steps away from its turning point."""
    levels, sizes = np.unique(y, return_counts=True)
    means = np.array([group.mean() for group in groups(x, y)])
    variance = np.sum((x - means[np.searchsorted(levels, y)]) ** 2) / (x.size - levels.size)
    places, root, contrasts = np.arange(levels.size), np.sqrt(sizes), {}
    for turn, sign in itertools.product(places, (1, -1)):
        steps = [places <= j if j < turn else places >= j for j in places if j != turn]
        basis = np.column_stack([places >= 0, -1.0 * (places >= 0), -sign * np.array(steps).T])
        fit = basis @ optimize.nnls(basis * root[:, None], means * root)[0]
        contrast = max(
            sign * (fit[turn] - fit[end]) / np.sqrt(1 / sizes[turn] + 1 / sizes[end])
            for end in (0, -1)
        )
        name = f"{'peak' if sign > 0 else 'dip'} at {levels[turn]}"
        if turn in (0, levels.size - 1):
            name = "rising" if (turn > 0) == (sign > 0) else "falling"
        contrasts[name] = contrast / np.sqrt(variance)
    return contrasts


def order_restricted(X, y):
    return np.array([max(profile_contrasts(x, y).values()) for x in X.T])


def indicators(labels):
    return (labels[:, None] == np.unique(labels)).astype(float)


def linear_model(name, X, y, nuisance):
    """Return statsmodels' t, F or partial correlation; `nuisance` includes the intercept."""
    columns = y[:, None] if name == "pearson" else indicators(y)[:, 1:]
    fits = [sm.OLS(x, np.column_stack([columns, nuisance])).fit() for x in X.T]
    if name == "f":
        tested = np.eye(columns.shape[1], fits[0].params.size)
        return np.array([fit.f_test(tested).fvalue for fit in fits])
    t = np.array([fit.tvalues[0] for fit in fits])
    return t if name == "t" else t / np.sqrt(t**2 + fits[0].df_resid)


TWO = np.array([0, 1, 0, 0, 1, 0, 1, 0])
THREE = np.array([0, 2, 1, 1, 0, 2, 1])
NUMBERS = np.array([0.1, 0.3, 0.2, 0.2, 0.7, 0.1, 0.1])
TIMES = survival([1, 1, 0, 1, 1, 0, 1], [2, 2, 2, 5, 1, 9, 2])

# The oracle of each statistic, a small target for it, and whether it has a sign.
CASES = {
    "t": (student, TWO, True),
    "welch": (welch, TWO, True),
    "wilcoxon": (wilcoxon, TWO, True),
    "f": (fisher, THREE, False),
    "kruskal": (kruskal, THREE, False),
    "order_restricted": (order_restricted, THREE, False),
    "pearson": (pearson, NUMBERS, True),
    "spearman": (spearman, NUMBERS, True),
    "logrank": (logrank, TIMES, True),
}


@functools.cache
def tied_data(n_samples, n_features=12):
    X = np.random.default_rng(1).integers(-1, 4, size=(n_samples, n_features)) / 10
    X[:2, :] = [[0], [0.4]]
    return X
