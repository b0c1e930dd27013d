"""A fit in the words of a paper's methods section."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from .._utils._checks import counted
from .._utils._version import __version__
from ..inputs._design import Design
from ._fields import Fields
from ._summary import error_rate

_STATISTICS = {
    "t": "Student's t",
    "welch": "Welch's t",
    "wilcoxon": "Wilcoxon's rank sum",
    "f": "the F statistic",
    "kruskal": "Kruskal and Wallis' H",
    "pearson": "Pearson's correlation",
    "spearman": "Spearman's correlation",
    "logrank": "the log-rank statistic",
    "order_restricted": "the order-restricted statistic",
    "one_sample": "the one-sample t",
    "signed_rank": "Wilcoxon's signed-rank sum",
    "max_model": "the largest of the allelic, dominant and recessive chi-squares",
    "gaussian score": "the score statistic of a linear model",
    "binomial score": "the score statistic of a logistic model",
    "cox score": "the score statistic of Cox's model",
} | {
    model: f"the {model} chi-square"
    for model in ("genotypic", "allelic", "trend", "dominant", "recessive")
}
_UNSIGNED = ("f", "kruskal", "order_restricted", "moderated F")
_ALTERNATIVES = {
    "two-sided": "two-sided",
    "equal-tailed": "two-sided, equal-tailed",
    "greater": "one-sided, upper tail",
    "less": "one-sided, lower tail",
}
_PVALUES = {
    "PooledPermutationTest": "permutation p-values from one null distribution for all features",
    "MonteCarloScoreTest": "asymptotic p-values",
    "AlphaSpendingTest": "weighted p-values",
}
_CORRECTIONS = {
    "fdr_bh": "Benjamini and Hochberg's method",
    "fdr_by": "Benjamini and Yekutieli's method",
    "storey": "Storey's method",
    "holm": "Holm's method",
    "bonferroni": "Bonferroni's method",
    "maxT": "Westfall and Young's maxT",
    "minP": "Westfall and Young's minP",
    "fwer": "Lin's step-down Monte Carlo method",
    "fwer_single_step": "Lin's single-step Monte Carlo method",
    "fdr": "Lin's q-values",
    "pfdr": "Lin's q-values for the positive rate",
}


class Words(NamedTuple):
    """What a test is called."""

    statistic: str
    pvalues: str


def words_for(result: Fields, options: Mapping[str, Any]) -> Words:
    """Name the test that gave a result. `options` are its estimator's."""
    name, alternative = result.extra["statistic"], _ALTERNATIVES[options["alternative"]]
    if "user_defined" in result.extra:
        statistic = f"the user-defined statistic {name!r} ({alternative})"
    else:
        statistic = _STATISTICS.get(name, f"the {name} statistic")
        statistic += "" if name in _UNSIGNED else f" ({alternative})"
    if options.get("trend"):
        statistic += " whose prior variance follows the mean"
    if options.get("coding") == "genotypic":
        statistic += " of three genotype classes"
    if options.get("window", 1) > 1:
        statistic += f" in windows of {int(options['window']):,} features"
    return Words(statistic, _PVALUES.get(result.method, f"{options.get('resampling')} p-values"))


def methods_sentence(result: Fields, design: Design, words: Words) -> str:
    """Say what was tested, how, and with which criterion."""
    seed = f", seed {result.seed}" if result.total_resamples else ""
    clauses = [
        f"in {design.n_samples:,} samples by {words.statistic}",
        *_design_clauses(result, design),
        f"with {words.pvalues}",
    ]
    return (
        f"We tested {counted(int(result.tested.sum()), 'feature')} {', '.join(clauses)} "
        f"(adaptivetest {__version__}, {result.method}{seed}), and {_criterion(result)}."
    )


def _design_clauses(result: Fields, design: Design) -> list[str]:
    clauses = []
    if design.n_strata > 1:
        clauses.append(f"within {design.n_strata:,} strata")
    if design.units is not None:
        matched = ", subsampled to matching sizes" if "matching" in result.extra else ""
        clauses.append(f"taking {design.by_unit().n_samples:,} units as the replicates{matched}")
    if design.covariates is not None:
        clauses.append("adjusted for covariates")
    if "left_out" in result.extra:
        clauses.append(f"leaving out {result.extra['left_out']['note']}")
    return clauses


def _criterion(result: Fields) -> str:
    if result.correction == "none":
        return f"called those with p <= {result.alpha:g}"
    method = _CORRECTIONS.get(result.correction, f"the {result.correction} method")
    return f"controlled the {error_rate(result)} at {100 * result.alpha:g}% by {method}"
