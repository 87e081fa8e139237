"""Dask arrays, on the local schedulers and on a cluster of two processes on loopback."""

import os
import signal

import numpy as np
import pytest
from support import assert_same_fit, planted_data

from factorfit import fit

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")
distributed = pytest.importorskip("distributed")

TALL, WIDE = planted_data(2000, 20, 3) + 1e6, planted_data(90, 600, 3) + 1e6
LAYOUTS = pytest.mark.parametrize(
    ("X", "chunks"),
    [(TALL, (150, 20)), (TALL, (700, 8)), (WIDE, (9, 600)), (WIDE, (90, 200)), (WIDE, (40, 250))],
    ids=["tall", "tall grid", "wide by rows", "wide by columns", "wide grid"],
)


def assert_in_memory_fit(model, X, **options):
    expected = fit(X, 3, **options)
    assert model.converged and model.objective == pytest.approx(expected.objective, abs=1e-6)
    assert_same_fit(model, expected)
    np.testing.assert_allclose(model.mean, expected.mean, rtol=1e-12)
    assert (model.n_obs, model.missing) == (expected.n_obs, expected.missing)


@LAYOUTS
def test_the_default_scheduler(X, chunks):
    assert_in_memory_fit(fit(da.from_array(X, chunks), 3), X)


@LAYOUTS
def test_weights_and_dropped_rows(X, chunks):
    X, weights = X.copy(), np.arange(len(X)) % 3
    X[[1, 50], [17, 2]] = np.nan
    model = fit(da.from_array(X, chunks), 3, weights=weights, missing="drop")
    assert_in_memory_fit(model, X, weights=weights, missing="drop")


def test_tall_data_is_read_once_by_the_active_scheduler():
    reads, graphs = [], []

    def scheduler(graph, keys, **options):
        graphs.append(graph)
        return dask.get(graph, keys, **options)

    X = da.from_array(TALL, (500, 20)).map_blocks(lambda x: reads.append(len(x)) or x, meta=TALL[:0])
    with dask.config.set(scheduler=scheduler):
        fit(X, 3)
    assert (reads, len(graphs)) == ([500] * 4, 1)


def test_unknown_chunk_sizes_and_data_frames():
    X = da.from_array(TALL, (500, 20))
    assert_in_memory_fit(fit(X[X[:, 0] > 1e6], 3), TALL[TALL[:, 0] > 1e6])
    frame = pytest.importorskip("dask.dataframe").from_dask_array(X, columns=[f"v{j}" for j in range(20)])
    assert fit(frame, 3).names[19] == "v19"


@pytest.mark.parametrize(("value", "message"), [(np.nan, "missing value"), (np.inf, "infinite")])
def test_a_fault_is_placed_in_the_whole_array(value, message):
    X = WIDE.copy()
    X[77, 510] = value
    with pytest.raises(ValueError, match=f"{message}.*column 510, row 77"):
        fit(da.from_array(X, (40, 250)), 3)


@pytest.fixture(scope="module")
def client():
    addresses = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, processes=True, scheduler_kwargs=scheduler, **addresses
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@LAYOUTS
def test_a_cluster(client, X, chunks):
    with dask.config.set(scheduler=client), distributed.get_task_stream(client) as stream:
        model = fit(da.from_array(X, chunks), 3)
    assert stream.data
    assert_in_memory_fit(model, X)


@pytest.mark.parametrize("chunks", [(30, 600), (45, 300)])
def test_data_too_large_for_the_cluster_is_read_again(client, monkeypatch, chunks):
    X = WIDE
    monkeypatch.setattr("factorfit._input.dask_grid._SHARE_OF_CLUSTER_MEMORY", 0)
    weights = np.arange(len(X)) % 3
    with dask.config.set(scheduler=client):
        model = fit(da.from_array(X, chunks), 3, weights=weights)
    assert_in_memory_fit(model, X, weights=weights)


def test_the_chunks_of_wide_data_stay_on_their_workers(client):
    def received(dask_worker):
        return sum(transfer["total"] for transfer in dask_worker.transfer_incoming_log)

    totals = []
    with dask.config.set(scheduler=client):
        chunks = da.random.default_rng(0).normal(size=(1500, 2100), chunks=(150, 2100))
        model = fit(
            chunks + chunks[:, 1:3].sum(axis=1, keepdims=True) / 2,
            1,
            n_starts=1,
            callback=lambda *_: totals.append(client.run(received)),
        )
    moved = sum(totals[-1].values()) - sum(totals[0].values())
    assert model.converged and 0 < moved < 150 * 2100 * 8, "all the rounds together move less than one chunk"


def test_a_worker_dies_mid_fit(client):
    killed = []

    def kill_the_fullest_worker(step, objective):
        if step == 1:
            held = client.has_what()
            address = max(held, key=lambda worker: len(held[worker]))
            assert held[address]
            killed.append(client.run(os.getpid, workers=[address])[address])
            os.kill(killed[0], getattr(signal, "SIGKILL", signal.SIGTERM))

    with dask.config.set(scheduler=client):
        model = fit(da.from_array(WIDE, (9, 600)), 3, callback=kill_the_fullest_worker)
    assert killed and model.n_iter > 1
    assert_in_memory_fit(model, WIDE)
