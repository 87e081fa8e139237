"""Back-test the minimum-variance portfolio of a factor risk model, beside those of other estimates.

The input has a row of returns for each period, oldest first, and gaps before an asset is listed. At each
date the estimates see only the past, and their portfolios are held until the next.
The peers need scikit-learn.
"""

import warnings

import numpy as np
import pandas as pd
from files import command_line, oldest_first, write
from sklearn.covariance import ledoit_wolf
from sklearn.decomposition import PCA, FactorAnalysis
from sklearn.exceptions import ConvergenceWarning

import factorfit

# An asset can be held once it has this share of the window's history.
LEAST_HISTORY = 0.25


def simulate():
    """Three years of 200 assets that move with the market and one of five sectors. A quarter list late."""
    rng = np.random.default_rng(0)
    days, assets = 756, 200
    market = rng.normal(0, 0.01, (days, 1)) * rng.uniform(0.4, 1.6, assets)
    sectors = rng.normal(0, 0.007, (days, 5))[:, np.arange(assets) % 5] * rng.uniform(0.3, 1.7, assets)
    own = rng.normal(size=(days, assets)) * rng.uniform(0.008, 0.025, assets)
    listing = np.where(np.arange(assets) % 4, 0, rng.integers(days, size=assets))
    return pd.DataFrame(market + sectors + own).add_prefix("asset").where(np.arange(days)[:, None] >= listing)


def refit(past, weights, k, last):
    """The model starts from the last one, and its factors keep their order and signs."""
    model = factorfit.fit(past, k, weights=weights, center=False, shrinkage="auto", init=last)
    return model if last is None else model.rotate("target", target=last)


def peers(past, weights, k):
    """Covariances by methods that take neither gaps nor weights: a gap gets the period's mean return."""
    rows = past.T.fillna(past.mean(axis=1)).T.to_numpy() * np.sqrt(weights / weights.mean())[:, None]
    return {
        "scikit-learn": FactorAnalysis(k).fit(rows).get_covariance(),
        "probabilistic PCA": PCA(k, random_state=0).fit(rows).get_covariance(),
        "Ledoit-Wolf": ledoit_wolf(rows, assume_centered=True)[0],
    }


def back_test(returns, k, window, hold, halflife):
    """Each portfolio's returns, the variances that the model forecast for its own, and the last model."""
    decay = 0.5 ** (np.arange(window)[::-1] / halflife)
    weights = decay * decay.sum() / (decay @ decay)  # They sum to the effective number of periods.
    earned, forecasts, model = [], [], None
    for today in range(window, len(returns), hold):
        past = returns.iloc[today - window : today]
        past = past.loc[:, past.iloc[-1].notna() & (past.notna().mean() >= LEAST_HISTORY) & (past.std() > 0)]
        model = refit(past, weights, k, model)
        plain = factorfit.fit(past, k, weights=weights, center=False, init=model)

        # The holdings are proportional to inv(covariance) @ 1. `solve` never forms that matrix.
        ones = pd.Series(1.0, index=past.columns)
        holdings = {"factorfit, shrunk": model.solve(ones), "factorfit, plain": plain.solve(ones)}
        holdings |= {name: np.linalg.solve(matrix, ones) for name, matrix in peers(past, weights, k).items()}
        holdings = pd.DataFrame(holdings | {"equal weights": ones})
        holdings /= holdings.sum()

        # An asset that stops trading earns nothing.
        earned.append(returns.iloc[today : today + hold][past.columns].fillna(0) @ holdings)
        forecasts.append(holdings.iloc[:, 0] @ model.matvec(holdings.iloc[:, 0]))
    return pd.concat(earned), forecasts, model, holdings


returns, out, settings = command_line(
    __doc__,
    simulate,
    factors=(6, "of each factor model"),
    window=(252, "periods of history in each estimate"),
    hold=(63, "periods between refits"),
    halflife=(126, "periods in which a row's weight halves"),
    year=(252, "periods in a year"),
)
if len(returns) < settings.window + 2:
    raise SystemExit(f"The {len(returns)} rows leave none to test after the first window. Lower --window.")
for routine in (factorfit.HeywoodWarning, ConvergenceWarning):
    warnings.simplefilter("ignore", routine)
earned, forecasts, model, holdings = back_test(
    oldest_first(returns), settings.factors, settings.window, settings.hold, settings.halflife
)

risk = np.sqrt(settings.year * (earned**2).mean()).rename("volatility")
print(f"The last of {len(forecasts)} models: {model}\n")
print(
    f"Realised annual volatility over {len(earned)} periods",
    risk.to_string(float_format="{:.2%}".format),
    sep="\n",
)
print(f"\nThe shrunk model forecast {np.sqrt(settings.year * np.mean(forecasts)):.2%} for its own portfolio.")

write(holdings, out / "weights.csv")
write(earned, out / "returns.csv")
write(risk, out / "risk.csv")
model.save(out / "model.npz")
print(f"Results are in {out}")
