"""Simulated monthly surrender rates that follow a market spread."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.signal import lfilter
from scipy.special import gamma
from sklearn.utils import Bunch

from .._inputs import FloatArray, check_number, check_option, read_random_state
from .._typing import RandomStateLike
from ..dynamic import CopulaRegressor

# Margins, deviations and copulas are from Tables 1 and 2 of Baione and Santoro.
# They print no base rates, shares of zeros or spreads, so those are our own.
_COLUMNS = ["margin", "deviation", "family", "rotation", "theta_1", "theta_2"]
_COLUMNS += ["zero_share", "base_rate"]
_PRODUCTS = {
    "deferred capital": ("gamma", 0.3359, "tawn1", 0, 1.31, 0.36, 0.0, 0.005),
    "capitalisation": ("weibull", 0.7463, "bb8", 0, 1.73, 0.93, 0.03, 0.008),
    "mixed": ("lognormal", 0.4322, "bb8", 0, 2.54, 0.94, 0.0, 0.006),
    "deferred annuity": ("weibull", 0.5674, "bb8", 0, 2.16, 0.89, 0.015, 0.004),
    "fixed term": ("weibull", 0.5260, "tawn1", 180, 1.59, 0.18, 0.015, 0.003),
    "whole life": ("lognormal", 0.3521, "clayton", 180, 0.52, np.nan, 0.0, 0.007),
}
_SPREAD_MEAN = 0.0
_SPREAD_DEVIATION = 0.015


def make_dynamic_lapse(
    n_months: int = 132,
    *,
    products: Sequence[str] | None = None,
    autocorrelation: float = 0.8,
    random_state: RandomStateLike = None,
) -> Bunch:
    """Simulate the monthly surrender rates of six products under one spread.

    The spread is normal, with mean 0 and deviation 0.015. Each rate is a base rate
    times a multiplier with mean 1, which has the margin, the deviation and the
    copula that Baione and Santoro report for that product. Given the spread,
    months and products are independent.

    Parameters
    ----------
    n_months : int, default=132
    products : list of str, default=None
        Some of "deferred capital", "capitalisation", "mixed", "deferred annuity",
        "fixed term" and "whole life". By default all.
    autocorrelation : float, default=0.8
        Of the spread, from one month to the next.
    random_state : int, RandomState or Generator, default=None

    Returns
    -------
    Bunch
        With a row per month and product, in the order of time:

        - `data`: the columns `product` and `spread`;
        - `target`: the observed rate;
        - `month`: from 0;
        - `multiplier`: the observed rate over the true base rate;
        - `true_rate`: the expected rate, given the spread;
        - `frame`: all these in one table.

        `products` has a row per product with its true parameters and `tau`.

    Examples
    --------
    >>> from sklearn_lapse.datasets import make_dynamic_lapse
    >>> book = make_dynamic_lapse(random_state=0)
    >>> book.data.shape
    (792, 2)
    >>> book.products["tau"].round(2).tolist()
    [0.13, 0.22, 0.4, 0.29, 0.11, 0.21]
    """
    check_number(n_months, "n_months", 1, integer=True)
    check_number(autocorrelation, "autocorrelation", -1, 1, closed=False)
    truth = _read_products(products)
    rng = read_random_state(random_state)
    scores = _autoregression(rng.normal(size=n_months), autocorrelation)

    models = {name: _true_model(product) for name, product in truth.iterrows()}
    parts = []
    for name, product in truth.iterrows():
        # Held where a copula stops responding, which one month in a million passes.
        driver = scores.clip(-4.999, 4.999)[:, None]
        multiplier = models[name].sample(driver, random_state=rng)
        columns = {
            "month": np.arange(n_months),
            "product": name,
            "spread": _SPREAD_MEAN + _SPREAD_DEVIATION * scores,
            "rate": product["base_rate"] * multiplier,
            "multiplier": multiplier,
            "true_rate": product["base_rate"] * models[name].predict(driver),
        }
        parts.append(pd.DataFrame(columns))
    frame = pd.concat(parts).sort_values("month", kind="stable", ignore_index=True)
    return Bunch(
        data=frame[["product", "spread"]],
        target=frame["rate"],
        **{name: frame[name] for name in ("month", "multiplier", "true_rate")},
        frame=frame,
        products=truth.assign(tau=[model.tau_ for model in models.values()]),
    )


def _read_products(products: Sequence[str] | None) -> pd.DataFrame:
    """Return the true parameters of the chosen products, a row for each."""
    if isinstance(products, str):
        products = [products]
    names = list(_PRODUCTS if products is None else dict.fromkeys(products))
    for name in names or [repr(products)]:
        check_option(name, "Each of products", list(_PRODUCTS))
    rows = [_PRODUCTS[name] for name in names]
    return pd.DataFrame(rows, pd.Index(names, name="product"), _COLUMNS)


def _autoregression(noise: FloatArray, correlation: float) -> FloatArray:
    """Return a series that is standard normal from its first value on."""
    shocks = np.append(noise[0], noise[1:] * np.sqrt(1 - correlation**2))
    return lfilter([1], [1, -correlation], shocks)


def _true_model(product: pd.Series) -> CopulaRegressor:
    """Return the multiplier's model, given the spread in standard deviations."""
    return CopulaRegressor.from_parameters(
        (product["family"], product["rotation"]),
        product[["theta_1", "theta_2"]].dropna(),
        response=(product["margin"], _margin_parameters(product)),
        driver=("normal", (0, 1)),
        zero_share=product["zero_share"],
    )


def _margin_parameters(product: pd.Series) -> list[float]:
    """Return the parameters for mean 1 and the product's deviation, zeros included."""
    mean = 1 / (1 - product["zero_share"])
    ratio = (1 + product["deviation"] ** 2) / mean  # E[y^2] / E[y]^2 without zeros
    if product["margin"] == "gamma":
        parameters = [1 / (ratio - 1), mean * (ratio - 1)]
    elif product["margin"] == "lognormal":
        parameters = [np.log(mean) - np.log(ratio) / 2, np.sqrt(np.log(ratio))]
    else:
        shape = brentq(lambda k: gamma(1 + 2 / k) / gamma(1 + 1 / k) ** 2 - ratio, 1, 9)
        parameters = [shape, mean / gamma(1 + 1 / shape)]
    return parameters
