"""The classes that pickles of format 1 name. This file and `_base` must keep these names."""

from typing import NamedTuple

from ..engine._tally import Tally, no_tails


class Counts:
    """The counts of an earlier fit, as attributes."""


class Run(NamedTuple):
    """What an allocator of format 1 kept for a warm start."""

    counts: Counts
    seed: int
    fingerprint: str

    def tally(self) -> Tally:
        """Return the same in today's form."""
        fields = vars(self.counts)
        fields = fields | no_tails(fields["exact"].size)
        return Tally(**fields, seed=self.seed, fingerprint=self.fingerprint)
