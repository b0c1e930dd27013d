"""Judge answers against their truths."""

import numpy as np
import pandas as pd

KINDS = ("exact", "computed", "sampled", "bound")
EXACT_TO = 1e-6
SMALLEST_TO_KNOW = 1e-300
"""Under this, a p-value is too near the smallest float to be more than a bound."""
ROUNDING = 1e-9
CLOSE = 0.2
FARTHEST = 1.5
"""The largest factor by which a truth may lie outside an interval."""


def judged(answers):
    """Add how far outside its limits each truth lies, as a factor. An exact value has none."""
    high = answers["high"].where(answers["kind"] != "bound", answers["pvalue"])
    over = answers["truth_low"] / high
    under = answers["low"] / np.maximum(answers["truth_high"], np.finfo(float).tiny)
    pvalues, truths = answers["pvalue"], answers[["truth_low", "truth_high"]].to_numpy().T
    is_close = (pvalues >= (1 - CLOSE) * truths[0]) & (pvalues <= (1 + CLOSE) * truths[1])
    return answers.assign(outside=np.maximum(np.maximum(over, under), 1), is_close=is_close)


def verdict(answers):
    """Return the figures of some judged answers."""
    outside = {kind: answers["outside"][answers["kind"] == kind] for kind in KINDS}
    is_given = answers["kind"] != ""
    kinds_in_range = answers["kind"][is_given & (answers["truth_low"] > SMALLEST_TO_KNOW)]
    return pd.Series(
        {
            "answers": is_given.sum(),
            "declined": 1 - is_given.mean(),
            "exact": outside["exact"].size,
            "exact, off by": np.max(outside["exact"].to_numpy(), initial=1) - 1,
            "computed": outside["computed"].size,
            "covered": np.mean(outside["computed"] <= 1 + ROUNDING),
            "outside by": np.max(outside["computed"].to_numpy(), initial=1),
            "within 20%": answers["is_close"][is_given].mean(),
            "sampled": outside["sampled"].size,
            "bounds": np.mean(kinds_in_range == "bound"),
            "false bounds": np.sum(outside["bound"] > 1),
        }
    )


def verdicts(answers, by):
    """Return a row of figures for each value of some columns."""
    return answers.groupby(by)[list(answers)].apply(verdict)
