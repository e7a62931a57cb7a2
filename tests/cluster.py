"""A dask cluster on this machine, as joblib's backend."""

import warnings
from contextlib import contextmanager

import distributed
import joblib


@contextmanager
def local_cluster():
    """Run on two workers, and fail if neither was given anything to do."""
    with warnings.catch_warnings():
        # The cluster's own start and stop are not under test.
        warnings.simplefilter("ignore")
        local = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
        with (
            distributed.LocalCluster(dashboard_address=None, **local) as cluster,
            distributed.Client(cluster) as client,
            joblib.parallel_config("dask"),
        ):
            yield
            assert any(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
