"""Prepare data for testing."""

from ._log_counts import log_counts

__all__ = ["log_counts"]
