"""Anytime-valid Besag-Clifford p-values: Fischer, Barry and Ramdas (2024)."""

from dataclasses import dataclass

import numpy as np

from .._utils._checks import MAX_COUNT, check_count, is_auto
from .._utils._docs import with_shared_docs
from .._utils._streams import REPLAY_KEY
from .._utils._typing import Floats, Ints
from ..decisions._advice import Need
from ..decisions._calls import Calls
from ..decisions._corrections import Correction
from ..decisions._risk import Posterior, note_round
from ..engine._tally import Tally
from ..sampling._limits import ENUMERATE_UP_TO
from ._base import BaseAllocator

_LONGEST_BLOCK = 10**8


@with_shared_docs
@dataclass(kw_only=True, eq=False, repr=False)
class BesagCliffordAllocator(BaseAllocator):
    """Stop each feature at its h-th extreme resample, or as soon as it is rejected.

    The p-value ``h / (n + h - n_extreme)`` only falls as resamples come in, and is valid
    wherever sampling stops [1]_. This is the adaptive allocator with a finite-sample guarantee.

    Parameters
    ----------
    n_exceedances : int, default=15
        The paper's h. A p-value's relative error is about ``1 / sqrt(h)``, and the cost grows in
        proportion to h.
    max_resamples : int or "auto", default="auto"
        The most resamples of one feature. ``"auto"`` sets no limit: every feature stops by
        itself within h over the threshold.
    {parameters}

    Attributes
    ----------
    {attributes}

    Notes
    -----
    A discovery stops as soon as it is rejected, so its p-value lies near the threshold, and often
    above ``ci_high``, which bounds the p-value of unlimited resamples. ``exact="auto"`` enumerates
    only a design of at most 20,000 assignments, and never switches in mid-run.

    Each p-value is valid if, under its null hypothesis, the observed and resampled statistics are
    exchangeable. Permutations give that; the bootstrap and covariates give it only in large
    samples. Bonferroni, Holm and Benjamini-Yekutieli then keep their level under any dependence.
    Benjamini-Hochberg keeps it if, besides, the p-values of unlimited resamples are independent
    or positively dependent (PRDS), and each feature has resamples of its own:
    ``independent=True``.

    References
    ----------
    .. [1] Fischer, Barry and Ramdas (2024). Multiple testing with anytime-valid Monte Carlo
       p-values. arXiv:2404.15586.

    Examples
    --------
    >>> import adaptivetest as at
    >>> sampler = at.BernoulliSampler([1e-6, 0.5, 0.9], random_state=0)
    >>> result = at.BesagCliffordAllocator(random_state=0).fit_sampler(sampler).result_
    >>> result.rejected, result.n_extreme
    (array([ True, False, False]), array([ 0, 15, 15]))
    """

    n_exceedances: int = 15
    max_resamples: int | str = "auto"

    def _allocate(self, tally: Tally, correction: Correction) -> None:
        rng = np.random.default_rng([tally.seed, REPLAY_KEY])
        live, n = np.flatnonzero(~tally.exact), 0
        while live.size and (size := self._block_after(n)):
            extreme = tally.peek(live, np.full(live.size, size))
            live = self._replay(tally, live, extreme, size, correction, rng)
            n += size
            note_round(tally, correction)

    def _block_after(self, n: int) -> int:
        """Return how many resamples to draw at once after the first `n`; 0 at the limit."""
        limit = MAX_COUNT if is_auto(self.max_resamples) else int(self.max_resamples)
        return min(max(2 * int(self.n_exceedances), n // 2), limit - n, _LONGEST_BLOCK)

    def _first_resamples(self) -> int:
        return self._block_after(0)

    def _replay(
        self,
        tally: Tally,
        tests: Ints,
        extreme: Ints,
        size: int,
        correction: Correction,
        rng: np.random.Generator,
    ) -> Ints:
        """Take in a block as if it came one resample at a time, and return the tests still live.

        A sampler tells only how many resamples were extreme. Given that, every order is equally
        likely, so the order is drawn here, and only as finely as it matters.
        """
        h = int(self.n_exceedances)
        pvalues, is_live = self._pvalues(tally), np.ones(tests.size, dtype=bool)
        blocks = [(size, extreme)]
        while blocks and is_live.any():
            size, extreme = blocks.pop()
            live, found = tests[is_live], extreme[is_live]
            wanted = h - tally.n_extreme[live]
            taken = np.minimum(found, wanted)

            # P-values only fall, so if these reject nothing, no earlier ones in the block did.
            pvalues[live] = h / (tally.n_resamples[live] + size + wanted - taken)
            rejected = pvalues[live] <= correction.threshold(pvalues)
            if rejected.any() and size > 1:
                early = rng.hypergeometric(extreme, size - extreme, size // 2)
                blocks += [(size - size // 2, extreme - early), (size // 2, early)]
                continue

            # The ordinary resamples before the h-th extreme one are beta-binomial.
            n, is_full = np.full(live.size, size), found >= wanted
            k, total = wanted[is_full], found[is_full]
            n[is_full] = k + rng.binomial(size - total, rng.beta(k, total - k + 1))
            tally.add(live, taken, n)
            pvalues[live[is_full]] = h / tally.n_resamples[live[is_full]]
            is_live[is_live] = ~(is_full | rejected)
        return tests[is_live]

    def _pvalues(self, tally: Tally) -> Floats:
        h = int(self.n_exceedances)
        sampled = h / (tally.n_resamples + h - tally.n_extreme)
        return tally.overwrite_known(sampled)

    def _calls(self, tally: Tally, correction: Correction) -> Calls:
        return Posterior(tally).assess(self._pvalues(tally), correction)

    def _enumerate_up_to(self) -> int:
        limit = ENUMERATE_UP_TO if is_auto(self.max_resamples) else int(self.max_resamples)
        return min(limit, ENUMERATE_UP_TO)

    def _advice(self, need: Need) -> str:
        if is_auto(self.max_resamples):
            return f"Set n_exceedances={4 * int(self.n_exceedances)} or more."
        return "With this method it takes h times that: set max_resamples='auto'."

    def _check_options(self) -> None:
        super()._check_options()
        check_count("n_exceedances", self.n_exceedances)
        check_count("max_resamples", self.max_resamples, auto=True)
