"""Tools that test an AnnData and write the result into it, as scanpy's do."""

from ._annotate import annotate, get_result
from ._rank_genes_groups import rank_genes_groups

__all__ = ["annotate", "get_result", "rank_genes_groups"]
