"""What a resample is: the schemes of a design, and samplers that bring their own."""

from ._bernoulli import BernoulliSampler
from ._protocol import Sampler

__all__ = ["BernoulliSampler", "Sampler"]
