"""Run this audit: ``python -m benchmarks.audit.pairings [first seed] [number of problems]``."""

import sys

from .answers import METHODS, answers_of
from .problems import make_problem
from .report import run_audit

FIRST_SEED, N_PROBLEMS = 3000, 650


def audit(seed):
    problem = make_problem(seed)
    return [answers_of(problem, method) for method in METHODS] if problem else []


def main(first=FIRST_SEED, n_problems=N_PROBLEMS):
    factors = "method", "design", "shape", "size", "truth", "groups", "covariates"
    run_audit(audit, range(first, first + n_problems), "audit_pairings", factors)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
