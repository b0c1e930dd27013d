"""Run an audit over its seeds, and print and save the verdicts."""

import pandas as pd
from joblib import Parallel, delayed

from ...measure import OUTPUT, show
from ..verdicts import judged, verdicts


def run_audit(audit, seeds, name, factors):
    """Return the judged answers. `audit` turns a seed into a list of tables of answers."""
    parts = Parallel(n_jobs=-1)(delayed(audit)(seed) for seed in seeds)
    answers = judged(pd.concat([each for part in parts for each in part], ignore_index=True))
    OUTPUT.mkdir(exist_ok=True)
    answers.to_csv(OUTPUT / f"{name}.csv.gz", index=False)

    show("All answers", verdicts(answers.assign(all="all"), "all"))
    for factor in factors:
        show(f"By {factor}", verdicts(answers, factor))
    show("The farthest outside", answers.query("kind != 'sampled'").nlargest(10, "outside"))
    return answers
