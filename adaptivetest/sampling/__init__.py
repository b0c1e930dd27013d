"""Samplers: of `n` new resamples for these tests, how many were extreme."""

from ._bernoulli import BernoulliSampler
from ._protocol import Sampler

__all__ = ["BernoulliSampler", "Sampler"]
