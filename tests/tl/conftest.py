import anndata as ad
import pytest


@pytest.fixture(params=["memory", "h5ad", "zarr"])
def through_a_file(request, tmp_path):
    def trip(adata):
        if request.param == "memory":
            return adata
        path = tmp_path / f"data.{request.param}"
        getattr(adata.copy(), f"write_{request.param}")(path)
        return getattr(ad, f"read_{request.param}")(path)

    return trip
