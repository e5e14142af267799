"""Dask frames and executors give what a local run gives."""

import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from samples import registry

import fastsurv as fs

dd = pytest.importorskip("dask.dataframe")
distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.process

TIME, EVENT, GROUP = DATA = registry(4000, whole=True)
FRAME = pd.DataFrame(
    {
        "t": TIME,
        "e": EVENT,
        "g": np.array(["a", "b"])[GROUP],
        "s": np.arange(4000) // 900,
        "in": TIME // 2,
    }
)
TRIAL = fs.Trial(n=(250, 250), survival=(fs.Exponential(median=12), fs.Exponential(median=16)))


@pytest.fixture(scope="module")
def client():
    local = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, processes=True, **local
        ) as cluster,
        distributed.Client(cluster) as own,
    ):
        yield own


def draws(executor):
    own = {"rng": 5, "executor": executor}
    return [
        fs.permutation_test(*DATA, n_resamples=40_000, **own).null_distribution.tobytes(),
        fs.bootstrap(*DATA, statistic="rmst", n_resamples=1200, **own).distribution.tobytes(),
        fs.power(TRIAL, n_simulations=3000, tests=["logrank", "rmst"], **own).pvalue.tobytes(),
    ]


def die_once(marker):
    """Kill the worker that first gets here, as a crash would."""
    try:
        if multiprocessing.parent_process() is not None:
            marker.touch(exist_ok=False)
            os._exit(1)
    except FileExistsError:
        pass


def test_executors_give_the_same_bits(client):
    local = draws(None)
    with (
        ThreadPoolExecutor(3) as threads,
        ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as processes,
    ):
        assert [draws(executor) == local for executor in (client, threads, processes)] == [True] * 3


def test_frame_is_reduced_on_the_workers(client):
    frame = FRAME.assign(
        t=FRAME["t"].where(FRAME.index >= 250)
    )  # the first partition is all missing

    def only_on_workers(partition):
        assert multiprocessing.parent_process() is not None
        return partition

    lazy = dd.from_pandas(frame, npartitions=20).map_partitions(
        only_on_workers, meta=frame.iloc[:0]
    )
    options = {"strata": "s", "entry": "in", "nan_policy": "omit", "horizon": 2000}
    ours, expected = (
        fs.risk_table("t", "e", "g", data=data, verify=True, **options) for data in (lazy, frame)
    )
    assert ours.to_dict() == expected.to_dict()
    assert ours.n_dropped >= 250
    ours, expected = (
        fs.permutation_test("t", "e", "g", data=data, rng=0, n_resamples=99, **options)
        for data in (lazy, frame)
    )
    assert ours.null_distribution == approx(expected.null_distribution)
    with pytest.raises(fs.InputError, match=r"partition \d, row 0"):
        fs.logrank("t", "e", "g", data=lazy)
    with pytest.raises(fs.InputError, match="unknown column 'arm'"):
        fs.logrank("t", "e", "arm", data=lazy)


def test_worker_dies_while_reducing(client, tmp_path):
    def fragile(partition):
        if partition.index[0] >= 2000:
            die_once(tmp_path / "died")
        return partition

    lazy = dd.from_pandas(FRAME, npartitions=12).map_partitions(fragile, meta=FRAME.iloc[:0])
    assert fs.logrank("t", "e", "g", data=lazy).statistic == approx(fs.logrank(*DATA).statistic)
    assert (tmp_path / "died").exists()


def test_worker_dies_while_drawing(client, tmp_path):
    client.wait_for_workers(2)

    def events(table):
        if table.n_events[0] % 50 == 0:
            die_once(tmp_path / "died")
        return table.n_events

    own = {"statistic": events, "n_resamples": 900, "rng": 0}
    remote, local = (fs.bootstrap(*DATA, executor=executor, **own) for executor in (client, None))
    assert np.array_equal(remote.distribution, local.distribution)
    assert (tmp_path / "died").exists()
