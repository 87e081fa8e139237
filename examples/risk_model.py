"""Back-test the minimum-variance portfolio of a factor risk model, beside those of other estimates.

The input has a row of returns for each period, oldest first, and gaps before an asset is listed. At each
date the estimates see only the past, and their portfolios are held until the next. With the assets' sectors,
another model takes those as known exposures. The peers need scikit-learn.
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from files import command_line, oldest_first, read_labels, write
from peers import peers
from sklearn.exceptions import ConvergenceWarning

import factorfit

# An asset can be held once it has this share of the window's history.
LEAST_HISTORY = 0.25
SIMULATED_SECTORS = pd.Series(["banks", "energy", "health", "retail", "software"] * 40).add_prefix("asset")


def simulate():
    """Three years of 200 assets that move with the market and one of five sectors. A quarter list late."""
    rng = np.random.default_rng(0)
    days, assets = 756, 200
    market = rng.normal(0, 0.01, (days, 1)) * rng.uniform(0.4, 1.6, assets)
    sectors = rng.normal(0, 0.007, (days, 5))[:, np.arange(assets) % 5] * rng.uniform(0.3, 1.7, assets)
    own = rng.normal(size=(days, assets)) * rng.uniform(0.008, 0.025, assets)
    listing = np.where(np.arange(assets) % 4, 0, rng.integers(days, size=assets))
    return pd.DataFrame(market + sectors + own).add_prefix("asset").where(np.arange(days)[:, None] >= listing)


def refit(past, sectors, k, halflife, last):
    """Each model starts from the last one. The factors of the first keep their order and signs."""
    fit = partial(factorfit.fit, past, k, halflife=halflife, center=False)
    shrunk = fit(shrinkage="auto", init=last.get("shrunk"))
    models = {"shrunk": shrunk.rotate("target", target=last["shrunk"]) if last else shrunk}
    models["plain"] = fit(init=shrunk)
    models["prior"] = factorfit.fit(past, halflife=halflife, center=False, init=last.get("prior"))
    if sectors is not None:
        models["sectors"] = fit(exposures=sectors, init=last.get("sectors"))
    return models


def back_test(returns, sectors, k, window, hold, halflife, split):
    """Each portfolio's returns and their forecast variances, then the last models and holdings."""
    earned, forecasts, models = [], [], {}
    # Prices that are not adjusted make a split look like a crash. The estimates see it, but no holder loses.
    is_split = returns.abs() > split
    if count := is_split.iloc[window:].sum().sum():
        print(f"Returns beyond {split:.0%} are taken for splits, and {count} are not scored. See --split.\n")
    scored = returns.mask(is_split)
    for today in range(window, len(returns), hold):
        past = returns.iloc[today - window : today]
        past = past.loc[:, past.iloc[-1].notna() & (past.notna().mean() >= LEAST_HISTORY) & (past.std() > 0)]
        models = refit(past, sectors, k, halflife, models)

        # The holdings are proportional to inv(covariance) @ 1, and their variance is 1 over that sum.
        # `solve` never forms the matrix.
        ones = pd.Series(1.0, index=past.columns)
        holdings = {f"factorfit, {name}": model.solve(ones) for name, model in models.items()}
        holdings |= {name: np.linalg.solve(matrix, ones) for name, matrix in peers(past, k, halflife).items()}
        holdings = pd.DataFrame(holdings | {"equal weights": ones})
        forecast = 1 / holdings.sum()
        holdings *= forecast
        forecast["equal weights"] = models["plain"].attribution(holdings["equal weights"]).sum()

        # An asset that stops trading earns nothing.
        earned.append(scored.iloc[today : today + hold][past.columns].fillna(0) @ holdings)
        forecasts += [forecast] * len(earned[-1])
    return pd.concat(earned), pd.DataFrame(forecasts), models, holdings


returns, out, settings = command_line(
    __doc__,
    simulate,
    sectors=(None, "a CSV file with a header, then each asset and its sector"),
    factors=(6, "of each factor model, beside any sectors"),
    window=(252, "periods of history in each estimate"),
    hold=(63, "periods between refits"),
    halflife=(126, "periods in which a row's weight halves"),
    split=(40, "percent of a return beyond which it is taken for a split"),
    year=(252, "periods in a year"),
)
if len(returns) < settings.window + 2:
    raise SystemExit(f"The {len(returns)} rows leave none to test after the first window. Lower --window.")
for routine in (factorfit.HeywoodWarning, ConvergenceWarning):
    warnings.simplefilter("ignore", routine)
sectors = SIMULATED_SECTORS if settings.file is None else None
if settings.sectors is not None:
    sectors = read_labels(settings.sectors, "sector", settings.encoding)
earned, forecasts, models, holdings = back_test(
    oldest_first(returns),
    sectors,
    settings.factors,
    settings.window,
    settings.hold,
    settings.halflife,
    settings.split / 100,
)

# An optimiser seeks out whatever risk its model misses, so the forecast for its own portfolio is too low.
risk = np.sqrt(settings.year * pd.DataFrame({"volatility": (earned**2).mean(), "forecast": forecasts.mean()}))
risk["realised over forecast"] = risk.volatility / risk.forecast
print(f"The last model: {models['shrunk']}\n\nAnnual risk over {len(earned)} periods")
print(risk.to_string(formatters=["{:.2%}".format, "{:.2%}".format, "{:.2f}".format]))

name = "plain" if sectors is None else "sectors"
parts = models[name].attribution(holdings[[f"factorfit, {name}", "equal weights"]])
print("\nShares of the last portfolios' variance")
print((parts / parts.sum()).to_string(float_format="{:.1%}".format))

write(parts, out / "attribution.csv")
write(holdings, out / "weights.csv")
write(earned, out / "returns.csv")
write(risk, out / "risk.csv")
models["shrunk"].save(out / "model.npz")
print(f"Results are in {out}")
