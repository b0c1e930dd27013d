"""What all allocators share: everything but the choice of the next resamples."""

import math
from abc import abstractmethod
from contextlib import closing
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from .._base import ResamplingTest, describe
from .._calls import Calls, build_result
from .._checks import MAX_COUNT, check_choice, counted, resolve_seed
from .._corrections import Correction
from .._limits import ENUMERATE_UP_TO, check_enumerable, check_total, design_limit
from .._progress import progress_bar
from .._typing import Array
from .._warnings import BudgetWarning, warn
from ..inputs._design import Design
from ..inputs._matrix import Table, default_names
from ..sampling._counter import MatrixSource, Observed
from ..sampling._protocol import Sampler, Source
from ..sampling._user import UserSource
from ._risk import Posterior
from ._tally import Counts, Tally


class Need(NamedTuple):
    """A budget that should settle the calls left open."""

    per_feature: int
    on_average: int


class Run(NamedTuple):
    """A finished allocation."""

    counts: Counts
    seed: int
    fingerprint: str


@dataclass(kw_only=True, eq=False, repr=False)
class BaseAllocator(ResamplingTest):
    """An estimator that spends a sampler's resamples. A subclass writes `_allocate`."""

    correction: str = "fdr_bh"
    independent: bool = False

    @abstractmethod
    def _allocate(self, tally: Tally, correction: Correction, seed: int) -> None:
        """Draw resamples until it is time to stop."""

    @abstractmethod
    def _advice(self, need: Need, calls: Calls) -> str:
        """Say which option gives the resamples that are needed."""

    def _average_budget(self) -> int | None:
        """Return the resamples to spend for each test on average, if that is fixed."""
        return None

    def _enumerate_up_to(self) -> int:
        """Return the number of assignments up to which enumeration beats allocating."""
        return self._average_budget() or ENUMERATE_UP_TO

    def _earlier_run(self) -> Run | None:
        """Return the run to go on from."""
        return None

    def _calls(self, tally: Tally, correction: Correction, seed: int) -> Calls:
        return Posterior(tally).assess(tally.pvalues, correction, seed)

    def _tolerance(self, n_discoveries: int) -> float:
        """Return the number of wrong or undecided calls to put up with."""
        return max(0.1, getattr(self, "tol", 0.01) * n_discoveries)

    def _most_errors(self, n_discoveries: int) -> float:
        """Return the number of expected wrong calls that need no warning."""
        return max(1, n_discoveries / 2)

    def _check_options(self) -> None:
        super()._check_options()
        Correction(self.correction, self.alpha)
        check_choice("independent", self.independent, (True, False))

    def fit_sampler(self, sampler: Sampler) -> Self:
        """Allocate the resamples of any family of Monte Carlo tests.

        Parameters
        ----------
        sampler : Sampler
            An object with ``n_tests`` and ``draw(tests, n)``. It brings its own statistic and
            resamples, so the options that choose those must be at their defaults.

        Returns
        -------
        self
            The fitted estimator.

        Examples
        --------
        >>> import adaptivetest as at
        >>> sampler = at.BernoulliSampler([1e-5, 0.5], random_state=0)
        >>> at.UniformAllocator(random_state=0).fit_sampler(sampler).get_support()
        array([ True, False])
        """
        self._check_options()
        self._refuse_unused(
            ["statistic", "resampling", "independent", "alternative", "nan_policy", "layer"],
            "in fit_sampler, where the sampler decides what a resample is",
        )
        source = UserSource(sampler)
        run, calls = self._run(source, self._seed())
        unknown, tested = np.full(source.n_tests, np.nan), np.ones(source.n_tests, dtype=bool)
        observed = Observed(unknown, tested, source.n_assignments, source.exact_cost)
        fitted = self._report(run, calls, observed, default_names(source.n_tests), {})
        return self._store(n_features_in_=source.n_tests, **fitted)

    def _fit(self, table: Table, design: Design) -> dict[str, Any]:
        plan = self._plan(design, self._seed(), self.independent)
        with closing(plan.open(table)) as counter:
            source = MatrixSource(counter, plan.settings)
            run, calls = self._run(source, plan.seed)
        extra = describe(plan.statistic._name, design) | counter.observed.extra
        if (
            not calls.rejected.any()
            and np.isfinite(most := source.n_assignments.max(initial=0))
            and most
        ):
            extra |= design_limit(
                most, plan.n_mirrors(), calls.threshold, self.alpha, bool(calls.exact.all())
            )
        return self._report(run, calls, counter.observed, table.feature_names, extra)

    def _seed(self) -> int:
        earlier = self._earlier_run()
        return resolve_seed(self.random_state) if earlier is None else earlier.seed

    def _run(self, source: Source, seed: int) -> tuple[Run, Calls]:
        correction = Correction(self.correction, float(self.alpha))
        average = self._average_budget()
        budget = MAX_COUNT if average is None else average * source.n_tests
        check_total(average or 0, source.n_tests)
        is_forced = self._forces_exact
        if is_forced:
            check_enumerable(source.exact_cost)
        counts = self._first_counts(source, budget)

        total = None if average is None else budget - counts.spent
        with progress_bar(self.verbose, type(self).__name__, total) as progress:
            tally = Tally(counts, source, budget, bool(self.exact), progress)
            if self.exact:
                is_small = source.n_assignments <= self._enumerate_up_to()
                tests = np.flatnonzero((is_small | is_forced) & ~tally.exact)
                if is_forced or source.exact_cost[tests].sum() <= tally.remaining:
                    tally.enumerate(tests)
            if not tally.exact.all():
                self._allocate(tally, correction, seed)
        calls = self._calls(tally, correction, seed)
        if tally.history and tally.history[-1][0] == tally.spent:
            tally.history.pop()
        tally.history.append((tally.spent, calls.expected_errors))
        self._warn_of_budget(calls, tally.threshold(correction))
        return Run(tally.counts(), seed, source.fingerprint), calls

    def _first_counts(self, source: Source, budget: int) -> Counts:
        earlier = self._earlier_run()
        if earlier is None:
            return Counts.empty(source.n_tests)
        drops_exact = earlier.counts.exact.any() and not self.exact
        if earlier.fingerprint != source.fingerprint or drops_exact:
            raise ValueError(
                "warm_start=True goes on with the last fit, but the data, design, statistic, "
                "use of exact or sampler object is not the same. Set warm_start=False to "
                "start afresh."
            )
        if earlier.counts.spent > budget:
            raise ValueError(
                "With warm_start=True, n_resamples is the budget of all fits together, so it "
                f"must be at least the {math.ceil(earlier.counts.spent / source.n_tests):,} "
                "already spent."
            )
        return earlier.counts

    def _warn_of_budget(self, calls: Calls, hoped_threshold: float) -> None:
        n_undecided, n_rejected = int(calls.undecided.sum()), int(calls.rejected.sum())
        if n_undecided > self._tolerance(n_rejected):
            found = (
                f"The budget was too small to decide {counted(n_undecided, 'feature')} that may "
                "be significant (see result_.undecided)."
            )
        elif calls.expected_errors > self._most_errors(n_rejected):
            found = (
                f"The budget ran out with about {calls.expected_errors:.2g} calls that more "
                f"resamples would change, beside {n_rejected:,} discoveries (see result_.risk)."
            )
        else:
            return
        least = math.ceil(1 / calls.threshold)
        # A discovery takes a few over the threshold, and as many go to the features near it.
        total = max(4 * calls.total_resamples, 20 * n_undecided / hoped_threshold)
        need = Need(
            max(least, 4 * int(calls.n_resamples.max())), math.ceil(total / calls.risk.size)
        )
        advice = self._advice(need, calls) if least < MAX_COUNT else "Raise alpha."
        warn(
            f"{found} A p-value of {calls.threshold:.3g}, the threshold, takes at least "
            f"{least:,} resamples. {advice}",
            BudgetWarning,
        )

    def _report(
        self, run: Run, calls: Calls, observed: Observed, names: Array, extra: dict[str, Any]
    ) -> dict[str, Any]:
        spent, errors = zip(*run.counts.history, strict=True)
        history = {"total_resamples": np.array(spent), "expected_errors": np.array(errors)}
        result = build_result(
            self,
            calls,
            tested=observed.tested,
            statistic=observed.statistic,
            sampled=~calls.exact,
            feature_names=names,
            correction=self.correction,
            seed=run.seed,
            extra=extra | {"history": history},
        )
        return {"result_": result, "_last_run": run}
