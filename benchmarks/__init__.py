"""Benchmarks and reproductions. Run one with ``python -m benchmarks.<name>``."""
