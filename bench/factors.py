"""How the time of a fit follows k: a sweep for cliffs, and more factors than the data hold."""

import time
import warnings

import numpy as np
from comparison import inputs, public

import factorfit

SWEPT = ("sp500", "pbmc", "spikes")
FACTORS = (*range(1, 12), *range(12, 101, 4))


def timed(X: np.ndarray, k: int, repeats: int = 1) -> tuple[float, factorfit.FactorModel]:
    least = np.inf
    for _ in range(repeats):
        begin = time.perf_counter()
        model = factorfit.fit(X, k)
        least = min(least, time.perf_counter() - begin)
    return least, model


def main() -> None:
    warnings.simplefilter("ignore")
    sets = {name: public.cleaned(name) for name in SWEPT if name in public.names("data")}
    if not sets:
        print(public.ABSENT)
    for name, X in (sets or {"generated": inputs.planted_data(500, 1000, 30)}).items():
        seconds = np.array([timed(X, k)[0] for k in FACTORS])
        cliffs = seconds[1:-1] / np.maximum(seconds[:-2], seconds[2:])
        print(
            f"{name}: k = {FACTORS[cliffs.argmax() + 1]} takes {cliffs.max():.1f} times its slower neighbour"
        )
    for shape in ((300, 3000), (1000, 2000), (3000, 1000)):
        X = inputs.planted_data(*shape, 30)
        (true, model), (more, larger) = timed(X, 30, 3), timed(X, 50, 3)
        print(
            f"30 planted factors in {shape}: {true:.3f} s and {model.n_products} products;",
            f"with k = 50, {more / true:.1f} times as long and {larger.n_products} products",
        )


if __name__ == "__main__":
    main()
