"""A slice of the audit in `benchmarks`: each method alone, and whole fits, against the truth."""

import itertools

import numpy as np
import pandas as pd
import pytest

from benchmarks.audit.answers import METHODS, answers_of
from benchmarks.audit.problems import make_problem
from benchmarks.audit.truths import DynamicProgram, FourierSum, MeetInTheMiddle, Shuffles
from benchmarks.audit.verdicts import EXACT_TO, FARTHEST, judged, verdict
from tests.helpers import most_allowed

pytestmark = pytest.mark.xdist_group("audit")

URNS = [(np.array([0.0, 0, 1, 3, 3, 4, 9, 20]), 3), (np.array([-2.0, 1, 1, 5, 6]), 2)]
SUMS = np.add.outer(*([*map(sum, itertools.combinations(*urn))] for urn in URNS)).ravel()


@pytest.mark.parametrize("law", [MeetInTheMiddle, DynamicProgram, FourierSum])
def test_the_exact_truths_are_those_of_a_list_of_all_assignments(law):
    law = law(URNS)
    for target in np.arange(SUMS.min() - 1, SUMS.max() + 2, 1.5):
        np.testing.assert_allclose(law.at_least(target), np.mean(target <= SUMS), rtol=1e-9)
        np.testing.assert_allclose(law.at_most(target), np.mean(target >= SUMS), rtol=1e-9)


def test_the_fourier_sum_agrees_with_the_dynamic_program_far_out():
    urns = [(1.0 * np.random.default_rng(0).negative_binomial(2, 0.2, 400), 90)]
    fourier, program = FourierSum(urns), DynamicProgram(urns)
    for target in 800, 1100, 1400:
        np.testing.assert_allclose(fourier.at_least(target), program.at_least(target), rtol=1e-8)
    assert 0 < program.at_least(1400)[0] < 1e-30


def test_the_limits_of_shuffles_hold():
    low, high = Shuffles(URNS, np.random.default_rng(0)).at_least(35)
    assert low < np.mean(SUMS >= 35) < high < 1.05 * low


def make_problems():
    made = [make_problem(seed, (10, 500)) for seed in range(54)]
    made += [make_problem(seed, (500, 3000)) for seed in range(54, 90)]
    return [problem.first(8) for problem in made if problem]


@pytest.fixture(scope="module")
def problems(cached):
    return cached(make_problems)()


@pytest.mark.parametrize("method", METHODS)
def test_a_method_gives_an_error_that_holds_or_no_answer(problems, method):
    answers = judged(pd.concat([answers_of(problem, method) for problem in problems]))
    found = verdict(answers)
    assert found["answers"] >= 30
    assert found["exact, off by"] <= EXACT_TO
    assert found["outside by"] <= FARTHEST
    assert found["false bounds"] == 0
    assert found["bounds"] <= 0.02
    n_missed = np.sum(answers["outside"][answers["kind"] == "computed"] > 1)
    assert n_missed <= most_allowed(found["computed"], 0.05, level=1e-3)
    assert method != "whole fit" or found["sampled"] <= 0.02 * found["answers"]


@pytest.mark.parametrize(
    ("kind", "figure"),
    [("exact", "exact, off by"), ("computed", "outside by"), ("bound", "false bounds")],
)
def test_the_verdict_shows_a_wrong_answer(kind, figure):
    right = {"kind": [kind], "pvalue": 0.01, "low": 0.01, "high": 0.01}
    verdicts = [
        verdict(judged(pd.DataFrame(right | {"truth_low": truth, "truth_high": truth})))[figure]
        for truth in (0.01, 0.02)
    ]
    assert verdicts[1] == verdicts[0] + 1
