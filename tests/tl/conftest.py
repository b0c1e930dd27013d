import anndata as ad
import pytest
from zarr.storage import MemoryStore


@pytest.fixture(params=["memory", "h5ad", "zarr"])
def through_a_file(request, tmp_path):
    """A function that writes an AnnData and reads it back.

    On disk zarr is three times as slow as in memory, and differs only in the names that it allows.
    """

    def trip(adata, has_awkward_names=False):
        if request.param == "memory":
            return adata
        is_on_disk = request.param == "h5ad" or has_awkward_names
        store = tmp_path / f"data.{request.param}" if is_on_disk else MemoryStore()
        getattr(adata.copy(), f"write_{request.param}")(store)
        return getattr(ad, f"read_{request.param}")(store)

    return trip
