import os

import pytest

# Before NumPy loads. The matrices are small, and idle BLAS threads slow parallel workers down.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture
def cluster():
    """A Dask cluster on loopback. It speaks TCP, so tasks and results are really serialised."""
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
    ) as local:
        yield local
