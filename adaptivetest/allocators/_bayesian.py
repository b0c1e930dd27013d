"""Allocation in proportion to risk: Jensen, Soi and Wang (2009)."""

import math
from dataclasses import dataclass

import numpy as np

from .._calls import Calls
from .._checks import check_choice, check_count, check_positive_pair, is_auto, is_number
from .._corrections import Correction
from .._docs import with_shared_docs
from .._typing import Floats, Ints
from ._base import BaseAllocator, Need, Run
from ._risk import Posterior
from ._tally import Tally


@with_shared_docs
@dataclass(kw_only=True, eq=False, repr=False)
class BayesianAllocator(BaseAllocator):
    """Spend resamples on the features whose call is most likely to be wrong.

    After a burn-in, each round shares its resamples out in proportion to each feature's risk:
    the posterior chance that its p-value lies on the other side of the threshold [1]_. The
    p-values are precise only near that threshold, so a stricter one needs another fit.

    Parameters
    ----------
    n_resamples : int or "auto", default="auto"
        The average number of resamples per feature (the paper's B). ``"auto"`` goes on until
        ``expected_errors <= max(0.1, tol * discoveries)``, or warns at a cap (see Notes).
    burn_in : int or "auto", default="auto"
        The resamples that every feature gets first (B0). ``"auto"`` is 100, or a tenth of
        `n_resamples` if that is less.
    round_size : int or "auto", default="auto"
        The average number of resamples per feature in a round (K). ``"auto"`` lets rounds grow
        with what has been spent, and at most quadruples a feature's resamples in one. With
        ``n_resamples="auto"``, no round is under a hundredth of what has been spent.
    prior : (float, float), default=(1, 1)
        The parameters of the beta prior on each p-value. `risk` and `expected_errors` rest on it,
        so a strong prior that is wrong makes them wrong.
    error_costs : (float, float), default=(1, 1)
        The costs of a false discovery and of a missed one, against the calls of unlimited
        resamples. They steer the resamples; the calls still follow `alpha`.
    tol : float, default=0.01
        The wrong calls to put up with, as a share of the discoveries.
    warm_start : bool, default=False
        Keep the resamples and the seed of the last fit, which must have had the same data.
        `n_resamples` then counts all fits together. `alpha` and `correction` may change.
    {parameters}

    Attributes
    ----------
    {attributes}

    Notes
    -----
    ``n_resamples="auto"`` gives one feature at most ``max(1e7, 20 / threshold)`` resamples, and
    all together at most ``max(1e8, 1e5 * n_features)``.

    References
    ----------
    .. [1] Jensen, Soi and Wang (2009). A Bayesian approach to efficient differential allocation
       for resampling-based significance testing. BMC Bioinformatics 10:198.

    Examples
    --------
    >>> import numpy as np
    >>> import adaptivetest as at
    >>> X = np.random.default_rng(0).normal(size=(40, 1000))
    >>> y = np.repeat(["control", "treated"], 20)
    >>> X[y == "treated", :3] += 3
    >>> estimator = at.BayesianAllocator(alpha=0.01, random_state=0).fit(X, y)
    >>> estimator.get_support(indices=True)
    array([0, 1, 2])
    >>> int(np.median(estimator.result_.n_resamples))
    100
    """

    n_resamples: int | str = "auto"
    burn_in: int | str = "auto"
    round_size: int | str = "auto"
    prior: tuple[float, float] = (1, 1)
    error_costs: tuple[float, float] = (1, 1)
    tol: float = 0.01
    warm_start: bool = False

    def _allocate(self, tally: Tally, correction: Correction, seed: int) -> None:
        is_open = is_auto(self.n_resamples)
        if is_open:
            tally.budget = max(10**8, 10**5 * tally.n_tests, tally.spent)
        rng = np.random.default_rng([seed, tally.spent, 1])
        posterior = Posterior(tally, self.prior)
        tests = np.arange(tally.n_tests)

        if not (is_auto(self.burn_in) and tally.n_resamples[~tally.exact].all()):
            tally.top_up(tests, self._burn_in())  # Step 2.
        while tally.remaining > 0 and not tally.exact.all():
            estimates = tally.estimates  # Step 3(a).
            threshold = correction.threshold(estimates)
            significant = estimates <= threshold
            risk = posterior.risk(threshold, significant)  # Step 3(b), as in equation 2.
            errors, tolerance = risk.sum(), self._tolerance(significant.sum())

            # That takes the threshold as known. When all looks well, allow for its doubt too.
            if errors <= tolerance:
                calls = self._calls(tally, correction, seed)
                risk, errors = np.maximum(risk, calls.risk), calls.expected_errors
                if is_open and errors <= self._tolerance(calls.rejected.sum()):
                    return
            tally.history.append((tally.spent, float(errors)))

            room = self._room(tally, threshold)
            if is_open and risk[room > 0].sum() < tolerance / 10 < risk[room == 0].sum():
                return
            weights = risk * np.where(significant, *self.error_costs)  # Step 3(c).
            n = self._share_out(tally, weights, room, correction, rng)  # Step 3(d).
            if not n.any():
                return
            tally.draw(tests, n)

    def _room(self, tally: Tally, threshold: float) -> Ints:
        """Return the most resamples that each test may get in this round."""
        room = np.full(tally.n_tests, tally.remaining)
        if is_auto(self.round_size):
            room = np.minimum(room, 3 * tally.n_resamples)
        if is_auto(self.round_size) and is_auto(self.n_resamples):
            # Making a resample costs as much as trying it on dozens of features, so a round that
            # went to a handful would take long. That matters where time is all there is to save.
            room = np.minimum(room, tally.spent // 256 + tally.n_resamples // 4 + 100)
        if is_auto(self.n_resamples):
            cap = int(min(max(1e7, 20 / threshold), tally.budget))
            room = np.clip(cap - tally.n_resamples, 0, room)
        return np.where(tally.exact, 0, room)

    def _share_out(
        self,
        tally: Tally,
        weights: Floats,
        room: Ints,
        correction: Correction,
        rng: np.random.Generator,
    ) -> Ints:
        """Deal a round's resamples to the tests at random, in proportion to their weights."""
        has_room = room > 0
        weights = weights * has_room
        if not weights.any():
            weights = has_room.astype(float)
        elif not correction.is_stepwise:
            # Here large p-values move the threshold too, so a tenth of the round goes to all.
            weights = weights + has_room * (weights.sum() / has_room.sum() / 9)
        if is_auto(self.round_size):
            size = max(tally.spent // 4, tally.n_tests)
        else:
            size = int(self.round_size) * tally.n_tests
            if is_auto(self.n_resamples):
                size = max(size, tally.spent // 100)

        live = np.flatnonzero(weights)
        n = np.zeros(tally.n_tests, dtype=np.int64)
        if live.size:
            n[live] = rng.multinomial(min(size, tally.remaining), weights[live] / weights.sum())
        return np.minimum(n, room)

    def _burn_in(self) -> int:
        if not is_auto(self.burn_in):
            return int(self.burn_in)
        return int(np.clip((self._average_budget() or 1000) // 10, 1, 100))

    def _calls(self, tally: Tally, correction: Correction, seed: int) -> Calls:
        if "calls" not in tally.memo:
            posterior = Posterior(tally, self.prior)
            tally.memo["calls"] = posterior.assess(tally.pvalues, correction, seed)
        return tally.memo["calls"]

    def _average_budget(self) -> int | None:
        return None if is_auto(self.n_resamples) else int(self.n_resamples)

    def _earlier_run(self) -> Run | None:
        return getattr(self, "_last_run", None) if self.warm_start else None

    def _check_options(self) -> None:
        super()._check_options()
        for name in ("n_resamples", "burn_in", "round_size"):
            check_count(name, getattr(self, name), auto=True)
        check_positive_pair("prior", self.prior)
        check_positive_pair("error_costs", self.error_costs)
        check_choice("warm_start", self.warm_start, (True, False))
        if not (is_number(self.tol) and 0 <= self.tol < 1):
            raise ValueError(f"tol must be a share of at least 0 and under 1; got {self.tol!r}.")
        if self._burn_in() > (self._average_budget() or math.inf):
            raise ValueError(
                f"burn_in={self.burn_in} is more than the whole budget, "
                f"n_resamples={self.n_resamples}. Lower the one or raise the other."
            )

    def _most_errors(self, n_discoveries: int) -> float:
        if is_auto(self.n_resamples):
            return self._tolerance(n_discoveries)
        return super()._most_errors(n_discoveries)

    def _advice(self, need: Need, calls: Calls) -> str:
        if is_auto(self.n_resamples):
            return (
                "n_resamples='auto' stopped at its cap. To go on, set warm_start=True and "
                f"n_resamples={need.on_average}."
            )
        return f"Set n_resamples={need.on_average} or 'auto'; warm_start=True keeps what was drawn."
