"""Read genotype files."""

from ._plink import read_plink

__all__ = ["read_plink"]
