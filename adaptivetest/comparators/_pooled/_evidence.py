"""All that the pooled test finds for one target, before any correction."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..._utils._typing import Array, Ints
from ...engine._backend import Reported
from ...models._effects import Effects

if TYPE_CHECKING:
    from ._pvalues import Pooled


class Evidence(NamedTuple):
    """`pooled` has an entry for each tested feature, and the other arrays for every feature."""

    names: Array
    reported: Reported
    pooled: Pooled
    extra: dict[str, Any]
    n_evaluated: int
    """The resamples that the pool took."""
    limit: str
    """What to say if nothing is found, where the design is to blame."""

    def take(self, features: Ints) -> Evidence:
        """Return that of some sorted features."""
        tested, statistic, effects, mean = self.reported
        effects = Effects(*(each[features] for each in effects))
        is_kept = np.isin(np.flatnonzero(tested), features)
        arrays = {name: each for name, each in self.extra.items() if isinstance(each, np.ndarray)}
        return self._replace(
            names=self.names[features],
            reported=Reported(tested[features], statistic[features], effects, mean[features]),
            pooled=self.pooled.take(is_kept),
            extra=self.extra | {name: each[features] for name, each in arrays.items()},
        )
