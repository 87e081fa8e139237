"""Bytes that move in each round of a wide Dask fit, on two worker processes on loopback.

python bench/dask_traffic.py

"between workers" is from the workers' own transfer logs. "all loopback" is the operating system's count of
every byte sent, which takes in the client, the scheduler and their messages; run it on a quiet machine.
"""

import time

import dask.array as da
import numpy as np
import psutil
from distributed import Client, LocalCluster

import factorfit
from factorfit._input import dask as dask_input
from factorfit._input import dask_grid

FACTORS = 10
CASES = [(500, 20_000, 10), (2000, 20_000, 10), (2000, 20_000, 40), (500, 100_000, 10)]


def planted(rows, n, chunks):
    """Made where it is used, as data read from storage would be."""

    def chunk(block_id):
        rng = np.random.default_rng([1, block_id[0]])
        loadings = np.random.default_rng(0).normal(size=(FACTORS, n))
        return rng.normal(size=(rows // chunks, FACTORS)) @ loadings + rng.normal(size=(rows // chunks, n))

    return da.map_blocks(chunk, chunks=((rows // chunks,) * chunks, (n,)), meta=np.empty((0, 0)))


def received(dask_worker):
    return sum(transfer["total"] for transfer in dask_worker.transfer_incoming_log)


def counters(client):
    time.sleep(0.1)  # Let the last messages land.
    loopback = next(v for name, v in psutil.net_io_counters(pernic=True).items() if name.startswith("lo"))
    return np.array([sum(client.run(received).values()), loopback.bytes_sent])


def measure(client, rows, n, chunks):
    """Fit, and note each product's width and traffic."""
    rounds, product = [], dask_input._product

    def counted(grid, weights, mean, block):
        before = counters(client)
        result = product(grid, weights, mean, block)
        rounds.append([block.shape[1], *(counters(client) - before)])
        return result

    X = planted(rows, n, chunks)
    dask_input._product = counted
    try:
        model = factorfit.fit(X, FACTORS)
    finally:
        dask_input._product = product
    gap = abs(model.objective - factorfit.fit(X.compute(scheduler="sync"), FACTORS).objective)
    widths, between, everything = np.array(rounds).T
    blocks = 8 * n * widths.sum()
    print(
        f"{rows:5} x {n:6} in {chunks:2} chunks ({X.nbytes / 1e6:.0f} MB): {len(rounds)} rounds of up to "
        f"{widths.max()} columns, {widths.sum()} in all. "
        f"A round: between workers {between.mean() / 1e6:.1f} MB "
        f"({between.sum() / blocks:.1f} blocks), all loopback {everything.mean() / 1e6:.1f} MB "
        f"({everything.sum() / blocks:.1f} blocks). Objective off by {gap:.0e}."
    )


def main():
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )
    with cluster, Client(cluster) as client:
        for case in CASES:
            measure(client, *case)
        print("Too large for the cluster to hold, so read again in each round:")
        dask_grid._SHARE_OF_CLUSTER_MEMORY = 0
        for case in CASES[1:3]:
            measure(client, *case)


if __name__ == "__main__":
    main()
