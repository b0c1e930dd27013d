"""Mantel and Haenszel's odds ratios of genotypes. Without strata they are the plain ones."""

import numpy as np

from .._utils._typing import Array, Floats
from ..inputs._design import Design
from ..inputs._genotypes import Planes
from ._stratified_tables import discordant_pairs, segments_of
from ._tables import packed

_N_STEPS = 5
_COPIES = np.arange(3)


def odds_ratio_name(model: str) -> str:
    """Say what `log_odds_ratios` are; nothing for a test of several models or degrees."""
    per_copy = "log odds ratio, per allele"
    return {
        "allelic": per_copy,
        "trend": per_copy,
        "dominant": "log odds ratio, for carriers of the minor allele",
        "recessive": "log odds ratio, for homozygotes of the minor allele",
    }.get(model, "")


def log_odds_ratios(model: str, planes: Planes, design: Design) -> Floats:
    """Return each variant's log odds ratio. An empty cell makes it infinite."""
    groups = np.column_stack([design.target.codes, 1 - design.target.codes]).astype(np.uint8)
    cases, controls = np.ascontiguousarray(packed(groups)[0].T)
    pairs = np.zeros((len(planes.bits), 3, 3))
    discordant_pairs(planes.bits, cases, controls, segments_of(design.strata), pairs)

    with np.errstate(divide="ignore", invalid="ignore"):
        if model == "trend":
            return _per_step(pairs)
        if model == "allelic":
            return _two_by_two(pairs, _COPIES / 2)
        any_copy, both_copies = _two_by_two(pairs, _COPIES > 0), _two_by_two(pairs, _COPIES > 1)
    if model == "dominant":
        return np.where(planes.counts_minor(), any_copy, -both_copies)
    return np.where(planes.counts_minor(), both_copies, -any_copy)


def _two_by_two(pairs: Floats, exposure: Array) -> Floats:
    """Compare the pairs in which the case alone is exposed with those the other way round."""
    weights = np.outer(exposure, 1.0 - exposure)
    flat = pairs.reshape(len(pairs), -1)
    return np.log(flat @ weights.ravel() / (flat @ weights.T.ravel()))


def _per_step(pairs: Floats) -> Floats:
    """Return the slope at which pairs that differ by one copy, and by two, balance."""
    up, down = pairs[:, 1, 0] + pairs[:, 2, 1], pairs[:, 0, 1] + pairs[:, 1, 2]
    far_up, far_down = 2 * pairs[:, 2, 0], 2 * pairs[:, 0, 2]
    slopes = np.log((up + far_up) / (down + far_down))
    live = np.isfinite(slopes)
    up, down, far_up, far_down, slope = (
        each[live] for each in (up, down, far_up, far_down, slopes)
    )
    for _ in range(_N_STEPS):
        root = np.exp(slope / 2)
        rising, falling = up + far_up / root, down + far_down * root
        steepness = 1 + (far_up / root / rising + far_down * root / falling) / 2
        slope += (np.log(rising / falling) - slope) / steepness
    slopes[live] = slope
    return slopes
