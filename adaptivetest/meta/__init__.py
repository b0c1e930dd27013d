"""Estimators that wrap a test, as scikit-learn's meta-estimators do."""

from ._multi_target import MultiTargetTest

__all__ = ["MultiTargetTest"]
