"""How sure the calls are, by the beta posterior of each p-value."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from .._calls import Calls, flip_risk
from .._corrections import Correction
from .._threads import slices
from .._typing import Bools, Floats
from ._tally import Counts

_FEWEST_DRAWS, _MOST_DRAWS = 50, 2000
_VALUES_TO_DRAW = 30_000
_CASCADE_TAILS = (0.001, 0.01, 0.05, 0.15, 0.3, 0.5)


@dataclass(frozen=True)
class Posterior:
    """``p | a, n ~ Beta(a + prior[0], n - a + prior[1])``, or a point where p is exact."""

    counts: Counts
    prior: tuple[float, float] = (1, 1)

    def _shapes(self, tests: Bools | slice) -> tuple[Floats, Floats]:
        a, n = self.counts.n_extreme[tests], self.counts.n_resamples[tests]
        return a + float(self.prior[0]), n - a + float(self.prior[1])

    def _lowest(self, z: float) -> Floats:
        """Return a bound `z` standard deviations under each p-value, without a beta quantile."""
        a, b = self._shapes(slice(None))
        # The square root of a count has a standard deviation of at most a half.
        bound = np.maximum(np.sqrt(a) - z / 2, 0) ** 2 / (a + b)
        return np.where(self.counts.exact, self.counts.exact_pvalues, bound)

    def risk(self, threshold: float, significant: Bools) -> Floats:
        """Return the chance that each p-value is on the other side: Jensen's equation 2."""
        # The beta function costs more than resampling does, so clear cases are left at 0.
        live = ~self.counts.exact & (significant | (self._lowest(z=6) <= threshold))
        a, n = self.counts.n_extreme[live], self.counts.n_resamples[live]
        risk = np.zeros(self.counts.n_tests)
        risk[live] = flip_risk(a, n, threshold, significant[live], self.prior)
        return risk

    def flip_rates(self, correction: Correction, rejected: Bools, seed: int) -> Floats:
        """Return how often each call flips when all p-values are drawn and corrected afresh.

        Unlike `risk`, this takes in the uncertainty of the threshold.
        """
        counts = self.counts
        live = np.ones(counts.n_tests, dtype=bool)
        if correction.is_stepwise:
            lowest = self._lowest(z=4)
            live = rejected | (lowest <= correction.threshold(lowest))
        shapes, exact = self._shapes(live), counts.exact[live]
        size = max(exact.size, 1)
        n_draws = int(np.clip(_VALUES_TO_DRAW // size, _FEWEST_DRAWS, _MOST_DRAWS))
        if not correction.is_stepwise:
            n_draws = min(n_draws, 4 * _FEWEST_DRAWS)

        rng = np.random.default_rng([seed, counts.spent])
        rates = np.zeros(counts.n_tests)
        for batch in slices(n_draws, 2**20 // size):
            pvalues = rng.beta(*shapes, size=(batch.stop - batch.start, exact.size))
            pvalues[:, exact] = counts.exact_pvalues[live][exact]
            calls = pvalues <= correction.thresholds(pvalues, counts.n_tests)[:, None]
            rates[live] += np.sum(calls != rejected[live], axis=0)
        return rates / n_draws

    def cascade_risk(self, correction: Correction, rejected: Bools) -> Floats:
        """Return the chance of a discovery that is missed because all counts are high together.

        Under a step-up correction, many p-values just over the threshold can all be discoveries
        if they are a little smaller. Independent draws from a flat prior never show that, but
        shared resamples and discrete p-values make it common. So each feature gets the largest
        tail probability at whose lower confidence limits the correction would reject it.
        """
        counts, estimates = self.counts, self.counts.estimates
        # Large p-values stay, since moving them all at once would only distort Storey's pi0.
        movable = np.flatnonzero(~counts.exact & (counts.n_extreme > 0) & (estimates < 0.4))
        a, n = counts.n_extreme[movable], counts.n_resamples[movable]
        risk, lower = np.zeros(counts.n_tests), estimates.copy()
        for tail in _CASCADE_TAILS:
            # Byar's approximation to the exact lower limit of a count.
            root = 1 - 1 / (9 * a) + ndtri(tail) / (3 * np.sqrt(a))
            lower[movable] = a * np.maximum(root, 0) ** 3 / n
            found = ~rejected & (lower <= correction.threshold(lower))
            if not found.any():
                break
            risk[found] = tail
        return risk

    def assess(self, pvalues: Floats, correction: Correction, seed: int) -> Calls:
        """Make the calls on the p-values to report, and say how sure they are."""
        counts = self.counts
        adjusted = correction.adjust(pvalues)
        rejected = adjusted <= correction.alpha
        threshold = max(correction.threshold(pvalues), pvalues[rejected].max(initial=0))
        risk = errors = self.risk(threshold, rejected)
        undecided = np.zeros_like(rejected)
        if not counts.exact.all():
            if not correction.is_fixed:
                errors = self.flip_rates(correction, rejected, seed)
                errors = np.maximum(errors, self.cascade_risk(correction, rejected))
            # A flat prior finds 0 of 100 safely null at a cutoff of 1e-6, where nothing is known.
            estimates = counts.estimates
            undecided = ~rejected & (estimates <= correction.threshold(estimates))
            errors = np.where(undecided, 1.0, errors)
        return Calls(
            pvalues=pvalues,
            pvalues_adjusted=adjusted,
            rejected=rejected,
            undecided=undecided,
            risk=np.maximum(risk, errors),
            n_extreme=counts.n_extreme,
            n_resamples=counts.n_resamples,
            exact=counts.exact,
            threshold=float(threshold),
            expected_errors=float(errors.sum()),
            total_resamples=counts.spent,
            pi0=correction.pi0(pvalues),
        )


def note_round(counts: Counts, correction: Correction) -> None:
    """Record the wrong calls to expect if sampling stopped here, taking the threshold as known."""
    if counts.history and counts.spent < 1.2 * counts.history[-1][0]:
        return  # Small rounds would cost less than this record of them.
    estimates = counts.estimates
    threshold = correction.threshold(estimates)
    risk = Posterior(counts).risk(threshold, estimates <= threshold)
    counts.history.append((counts.spent, float(risk.sum())))
