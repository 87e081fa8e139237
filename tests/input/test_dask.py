"""Dask arrays, on the local schedulers and on a cluster of two processes on loopback."""

import os
import pickle
import signal
from decimal import Decimal
from unittest import mock

import numpy as np
import pytest
from support import assert_same_fit, planted_data, recorded_warnings

from factorfit import Moments, fit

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
        # A cluster sets OMP_NUM_THREADS=1 in this process, and later tests' programs would inherit it.
        mock.patch.dict(os.environ),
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


@pytest.mark.parametrize("chunks", [(45, 600), (45, 300)])
def test_a_large_operand_travels_in_pieces(client, monkeypatch, chunks):
    monkeypatch.setattr("factorfit._input.dask_grid._MOST_BYTES_IN_A_GRAPH", 15_000)
    with dask.config.set(scheduler=client):
        assert_in_memory_fit(fit(da.from_array(WIDE, chunks), 3), WIDE)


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


NAMES = [f"v{j}" for j in range(8)]
ROWS = planted_data(600, 8, 3)
WEIGHTS = np.random.default_rng(0).integers(0, 9, 600) ** 2.0


@pytest.fixture(params=["threads", "cluster"])
def scheduler(request):
    with dask.config.set(
        scheduler="threads" if request.param == "threads" else request.getfixturevalue("client")
    ):
        yield


@pytest.fixture
def dd():
    return pytest.importorskip("dask.dataframe")


@pytest.fixture
def table():
    return pytest.importorskip("pandas").DataFrame(ROWS, columns=NAMES).assign(key=range(600), w=WEIGHTS)


@pytest.mark.parametrize("chunks", [(20, 250), (30, 125)])
def test_wide_data_with_weights_or_a_gap_on_a_cluster(client, chunks):
    X, weights = WIDE[:60, :250].copy(), np.arange(60) % 3
    with dask.config.set(scheduler=client):
        for given in (weights, da.from_array(weights, 25)):
            assert_in_memory_fit(fit(da.from_array(X, chunks), 3, weights=given), X, weights=weights)
        X[7, 9] = np.nan
        assert_in_memory_fit(fit(da.from_array(X, chunks), 3, missing="drop"), X, missing="drop")


@pytest.mark.filterwarnings("ignore:The categories")  # Dask reads a category of numbers without its order.
def test_a_frame_from_parquet(scheduler, dd, table, tmp_path):
    table[NAMES] = table[NAMES].round(2)
    typed = table.assign(
        v0=[Decimal(f"{value:.2f}") for value in table.v0],
        v1=table.v1.round().astype(int).astype("category").cat.as_ordered(),
    )
    for part in range(3):
        typed[200 * part : 200 * part + 200].to_parquet(tmp_path / f"{part}.parquet", index=False)
    frame, expected = dd.read_parquet(tmp_path), typed[NAMES].astype(float).to_numpy()
    assert_in_memory_fit(fit(frame[NAMES], 3), expected)
    frame, kept = frame[frame.key >= 250], slice(250, None)  # The first partition is now empty.
    model = fit(frame[NAMES], 3, weights=frame.w)
    assert_in_memory_fit(model, expected[kept], weights=WEIGHTS[kept])
    np.testing.assert_allclose(model.scores(frame).compute(), model.scores(expected[kept]), atol=1e-9)


def test_decimals_and_categories_from_pandas(dd, table):
    typed = table[NAMES].assign(
        v0=[Decimal(f"{value:.2f}") for value in table.v0],
        v1=table.v1.round().astype(int).astype("category").cat.as_ordered(),
    )
    model = fit(dd.from_pandas(typed, 3), 3)
    assert_in_memory_fit(model, typed)
    np.testing.assert_allclose(model.scores(dd.from_pandas(typed, 3)), model.scores(typed), atol=1e-9)
    with pytest.raises(TypeError, match="Column 'v2'.*text"):
        fit(dd.from_pandas(typed.assign(v2="x"), 3), 3)


@pytest.mark.parametrize("step", ["merge", "shuffle", "sort", "set_index"])
def test_weights_stay_with_their_rows_through_a_shuffle(scheduler, dd, table, step):
    frame = dd.from_pandas(table, 4)
    if step == "merge":
        others = dd.from_pandas(table[["key", "w"]].sample(frac=1, random_state=0), 3)
        frame = frame.drop(columns="w").merge(others, on="key", broadcast=False)
    else:
        frame = {"shuffle": frame.shuffle, "sort": frame.sort_values, "set_index": frame.set_index}[step](
            "key"
        )
    assert_in_memory_fit(fit(frame[NAMES], 3, weights=frame.w), ROWS, weights=WEIGHTS)
    assert_in_memory_fit(Moments().update(frame[NAMES], weights=frame.w).fit(3), ROWS, weights=WEIGHTS)


def test_weights_that_cannot_follow_a_shuffle_are_refused(dd, table):
    shuffled = dd.from_pandas(table, 4).shuffle("key")
    others = [dd.from_pandas(table, 3).w, dd.from_pandas(table, 4).shuffle("v0").w]
    for frame in (shuffled, shuffled.repartition(npartitions=1)):
        for weights in (table.w, *others):
            with pytest.raises(ValueError, match="weights"):
                fit(frame.reset_index(drop=True)[NAMES], 3, weights=weights)


@pytest.mark.parametrize("method", ["disk", "p2p"])
def test_each_shuffle_that_reorders_rows_is_known(client, dd, table, method):
    with dask.config.set(scheduler=client), pytest.raises(ValueError, match="would land on other rows"):
        rows = dd.from_pandas(table, 4).shuffle("key", shuffle_method=method)[NAMES].to_dask_array()
        fit(rows, 3, weights=da.from_array(WEIGHTS))


def test_a_rechunk_is_no_shuffle(client):
    with dask.config.set(scheduler=client):
        X = da.from_array(ROWS, (600, 2)).rechunk((150, 8), method="p2p")
        for weights in (da.from_array(WEIGHTS, 200), WEIGHTS):
            with recorded_warnings() as caught:
                assert_in_memory_fit(fit(X, 3, weights=weights), ROWS, weights=WEIGHTS)
            assert not [each for each in caught if "shuffle" in str(each.message)]


def test_models_outlive_their_client(client, tmp_path):
    small, large = WIDE[:60, :150], WIDE[:60, :250]
    with distributed.Client(client.scheduler.address):
        lazy = [da.from_array(X, (20, -1)) for X in (small, large)]
        models = [fit(X, 3) for X in (*lazy, *dask.persist(*lazy))]
    for model, X in zip(models[:3], (small, large, small), strict=True):
        assert model.statistics.srmr == pytest.approx(fit(X, 3).statistics.srmr, rel=1e-4)
    assert "can no longer be read" in models[3].statistics.why_undefined("srmr")
    for model in models:
        assert "F3" in str(model.summary())
        model.save(tmp_path / "model.npz")
        assert pickle.loads(pickle.dumps(model)).objective == model.objective


def test_a_wide_frame_with_weights_and_a_gap(client, dd):
    table = pytest.importorskip("pandas").DataFrame(WIDE[:60, :250]).add_prefix("v")
    table.iloc[7, 9], weights = np.nan, np.arange(60) % 3
    frame = dd.from_pandas(table.assign(w=weights), 3).shuffle("v0")
    with dask.config.set(scheduler=client):
        model = fit(frame[list(table)], 3, weights=frame.w, missing="drop")
    assert_in_memory_fit(model, table, weights=weights, missing="drop")


def test_the_scores_of_a_frame_are_lazy(dd, table):
    reads, model = [], fit(table[NAMES], 3)
    frame = dd.from_pandas(table, 3).map_partitions(lambda part: reads.append(1) or part, meta=table[:0])
    scores = model.scores(frame)
    assert not reads and list(scores.columns) == ["F1", "F2", "F3"]
    joined = frame.assign(first=scores.F1, density=model.logpdf(frame)).compute()
    np.testing.assert_allclose(joined[["first", "density"]].T, [model.scores(ROWS)[:, 0], model.logpdf(ROWS)])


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
