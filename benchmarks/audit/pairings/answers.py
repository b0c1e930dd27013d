"""What each method for pairings alone, and a whole fit, says of a problem."""

from unittest import mock

import numpy as np
import pandas as pd

import adaptivetest as at
from adaptivetest.engine._plan import Plan
from adaptivetest.tails._computed import DEFAULT_PRECISION
from adaptivetest.tails.pairings._batch import Layout
from adaptivetest.tails.pairings._method import PairingDraws, PairingFormula, Request

from ...measure import quietly
from ..answers import ALPHA, N_FOR_SHARED_GAPS, of_computed

ALONE = {"formula": PairingFormula, "tilted draws": PairingDraws}
METHODS = (*ALONE, "whole fit")
TIE = 1e-13


def answers_of(problem, method):
    """Return a row for each answer, with its truth. `kind` is empty where there is none."""
    if method in ALONE:
        answers, tails = of_computed(_alone(problem, ALONE[method])), problem.tails
    elif problem.about["is_own_level"]:
        tails = problem.tails if problem.levels is None else problem.tails[:1]
        answers = _of_fit(problem, len(tails))
    else:
        return pd.DataFrame()
    truths = {"truth_low": tails[:, 0], "truth_high": tails[:, 1]}
    return pd.DataFrame(problem.about | {"method": method} | answers | truths)


def _fit(problem, X, **options):
    about = problem.about
    if about["gaps"] and about["n"] % 2:
        X = np.hstack([X, np.zeros((len(X), N_FOR_SHARED_GAPS))])
    options |= {name: about[name] for name in ("statistic", "alternative")}
    estimator = at.BayesianAllocator(
        **options, nan_policy="omit", exact=False, random_state=about["seed"]
    )
    return quietly(estimator.fit, X, problem.y, **problem.design).result_


def _of_fit(problem, n):
    result = _fit(problem, problem.X[:, :n], correction="none", alpha=ALPHA, tails=True)
    values = {"pvalue": result.pvalues, "low": result.ci_low, "high": result.ci_high}
    return {name: each[:n] for name, each in (values | {"kind": result.pvalue_kind}).items()}


def pairings_of(problem):
    """Return the features as the library's scorer describes them, and their design."""
    with mock.patch.object(Plan, "open", autospec=True, side_effect=Plan.open) as opened:
        _fit(problem, problem.X, n_resamples=1)
    plan, table = opened.call_args.args
    scorer = plan.load(table)._parts[0].scorer
    limits = scorer.limits(problem.about["alternative"])
    pairings = scorer.pairings(np.arange(len(problem.tails)), *limits)
    if problem.levels is not None:
        levels = problem.levels - TIE
        lower = np.where(np.isinf(pairings.lower), -np.inf, -levels)
        upper = np.where(np.isinf(pairings.upper), np.inf, levels)
        pairings = pairings._replace(lower=lower, upper=upper)
    return pairings, scorer.design


def _alone(problem, method):
    pairings, design = pairings_of(problem)
    numbers = np.arange(len(problem.tails))
    request = Request(Layout.of(design), DEFAULT_PRECISION, problem.about["seed"], numbers)
    return method.pvalues(pairings, request)
