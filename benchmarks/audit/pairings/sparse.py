"""The audit of sparse genes in 2,000 to 20,000 cells, down to p-values of 1e-30.

Run it as ``python -m benchmarks.audit.pairings.sparse [first seed] [number of problems]``.
"""

import sys

from ...measure import show
from ..verdicts import verdicts
from .answers import answers_of
from .report import run_audit
from .sparse_problems import make_problem_of_groups, make_sparse_problem

FIRST_SEED, N_PROBLEMS = 400_000, 280
METHODS = "all in turn", "rough tables", "whole fit"


def audit(seed):
    problem = (make_sparse_problem if seed % 4 else make_problem_of_groups)(seed)
    return [] if problem is None else [answers_of(problem, method) for method in METHODS]


def main(first=FIRST_SEED, n_problems=N_PROBLEMS):
    answers = run_audit(audit, range(first, first + n_problems), "audit_sparse", ["method"])
    show("By design and method", verdicts(answers, ["design", "shape", "method"]))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
