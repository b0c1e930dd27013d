"""The sums that are extreme, and the planes that touch their boundary.

Split the sums into the target's, x, and the *nuisance* sums y: the covariates', or Welch's Q. A
permutation is extreme where ``|x| >= radius(y)``, with

    radius(y) = level * sqrt(1 - |y|²),   or for Welch's t   level * sqrt(1 - y).

The radius is concave. So for any unit vector e and any *anchor* y, all that lies beyond the plane

    e · x + slopes(y) · (y' - y) = radius(y),   with slopes = -∇ radius,

is extreme too. Such a plane's *direction* is e followed by the slopes. If the target is one sum,
e is 1 or -1: the side.
"""

from typing import NamedTuple

import numpy as np

from ..._utils._typing import Bools, Floats, Ints

_LEAST_LEFT = 0.01
"""An anchor keeps this far inside its range, at whose edge the boundary is upright."""
_ROUNDING = 2e-15
"""The limits allow for the rounding of the sums. This is for that of the test itself."""
_NO_SUM = 1e-12
"""A squared x under this is 0."""
LARGEST_SHARE = 0.999


class Region(NamedTuple):
    """The extreme sums of some features. Methods take arrays with a row for each of them."""

    levels: Floats
    sides: Floats
    """The sign that x must have, or 0 if either will do."""
    n_target: int
    n_nuisance: int
    is_welch: bool

    def take(self, rows: Ints) -> "Region":
        """Return the regions of these rows, which may repeat."""
        return self._replace(levels=self.levels[rows], sides=self.sides[rows])

    @property
    def shares(self) -> Floats:
        """The squared levels, kept under 1, which Welch's can pass."""
        return np.minimum(self.levels**2, LARGEST_SHARE)

    @property
    def flat_curvatures(self) -> Floats:
        """The boundary's curvature where the nuisance sums are 0."""
        return self.levels / (4 if self.is_welch else 1)

    def signed_poles(self) -> tuple[Ints, Floats]:
        """Return a row and a pole for each side that counts, if the target is one sum."""
        signs = np.array([1.0, -1.0])
        rows, columns = np.nonzero(self.sides[:, None] * signs >= 0)
        return rows, signs[columns, None]

    def split(self, sums: Floats) -> tuple[Floats, Floats]:
        """Return the target's part and the nuisance part, of sums or of directions."""
        return sums[..., : self.n_target], sums[..., self.n_target :]

    def _left(self, y: Floats) -> Floats:
        return 1 - (y.sum(axis=-1) if self.is_welch else dots(y, y))

    def contains(self, sums: Floats) -> Bools:
        """Return which of rows × draws × sums are extreme. A score of 0 / 0 is not."""
        x, y = self.split(sums)
        squares, limits = dots(x, x), self.levels[:, None] ** 2 * self._left(y)
        is_far = (squares >= limits - _ROUNDING * self.levels[:, None]) & (squares > _NO_SUM)
        return is_far & (x[..., 0] * self.sides[:, None] >= 0)

    def inside(self, y: Floats) -> Floats:
        """Return anchors at y, or nearer to 0 where y is out of range."""
        excess = np.maximum((1 - self._left(y)) / (1 - _LEAST_LEFT), 1)[:, None]
        return y / (excess if self.is_welch else np.sqrt(excess))

    def radii(self, anchors: Floats) -> Floats:
        """Return the length of x on the boundary."""
        return self.levels * np.sqrt(self._left(anchors))

    def slopes(self, y: Floats, lengths: Floats) -> Floats:
        """Return the slopes that point to sums y, whose x has these lengths."""
        factors = np.expand_dims(self.levels**2, tuple(range(1, lengths.ndim))) / lengths
        return (np.full_like(y, 0.5) if self.is_welch else y) * factors[..., None]

    def planes(self, poles: Floats, anchors: Floats) -> tuple[Floats, Floats]:
        """Return the directions of the planes with e at `poles`, and their distances from 0."""
        radii = self.radii(anchors)
        slopes = self.slopes(anchors, radii)
        return np.hstack([poles, slopes]), radii + dots(slopes, anchors)

    def curvatures(self, anchors: Floats) -> Floats:
        """Return the Hessians of minus the radius."""
        radii = self.radii(anchors)
        slopes = self.slopes(anchors, radii)
        hessians = slopes[:, :, None] * slopes[:, None, :]
        if not self.is_welch:
            hessians += self.levels[:, None, None] ** 2 * np.eye(self.n_nuisance)
        return hessians / radii[:, None, None]


def dots(first: Floats, second: Floats) -> Floats:
    """Return the dot products along the last axis."""
    return np.einsum("...d,...d->...", first, second)


def unit_vectors(vectors: Floats) -> Floats:
    """Scale to length 1 along the last axis. A vector of zeros becomes the first axis."""
    lengths = np.sqrt(dots(vectors, vectors))[..., None]
    first_axis = np.broadcast_to(np.eye(vectors.shape[-1])[0], vectors.shape)
    return np.divide(vectors, lengths, out=first_axis.copy(), where=lengths > 0)
