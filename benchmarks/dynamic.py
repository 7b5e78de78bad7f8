"""Copula regression's speed and memory, beside pyvinecopulib's VineRegressor."""

import warnings

import numpy as np
import pandas as pd
import pyvinecopulib as pv
from measure import heading, peak_megabytes, row, timed
from pyvinecopulib.sklearn import VineRegressor
from scipy.integrate import quad
from scipy.signal import lfilter
from scipy.stats import norm

from sklearn_lapse import CopulaRegressor, DynamicLapseRegressor, FusedTrendLassoLogit
from sklearn_lapse.datasets import make_dynamic_lapse

N_POINTS = 100_000


def direct_mean(model: CopulaRegressor, point: np.ndarray | pd.DataFrame) -> float:
    """Integrate one row's conditional quantile by SciPy's adaptive quadrature."""

    def integrand(z: float) -> float:
        return model.predict_quantile(point, norm.cdf(z))[0] * norm.pdf(z)

    return quad(integrand, -6, 6, epsabs=1e-6, epsrel=1e-6, limit=200)[0]


def largest_error(model: CopulaRegressor, X: np.ndarray) -> str:
    """Compare at the ends of the first driver's range, and at six more rows."""
    points = X[[X[:, 0].argmin(), X[:, 0].argmax(), *range(6)]]
    errors = model.predict(points) - [
        direct_mean(model, point[None]) for point in points
    ]
    return f"{abs(errors).max():.0e}"


def one_driver(product: str) -> None:
    book = make_dynamic_lapse(1000, products=[product], random_state=0)
    X, y = book.data[["spread"]].to_numpy(), book.multiplier.to_numpy()
    points = np.random.default_rng(1).normal(0, 0.015, (N_POINTS, 1))
    fit_seconds, model = timed(lambda: CopulaRegressor().fit(X, y))
    seconds, _ = timed(lambda: model.predict(points), repeats=5)
    error = largest_error(model, points)
    parametric = pv.FitControlsVinecop(family_set=pv.families.parametric)
    for name, controls in (("default", None), ("parametric", parametric)):
        peer = VineRegressor(controls=controls).fit(X, y)
        peer_seconds, _ = timed(lambda peer=peer: peer.predict(points))
        row(
            product,
            f"{fit_seconds:.2f} s",
            f"{seconds:.3f} s",
            f"{peer_seconds:.1f} s ({name})",
            f"{peer_seconds / seconds:,.0f}",
            error,
        )


def several_drivers() -> None:
    rng = np.random.default_rng(0)
    X = rng.normal(size=(41_000, 3)) + 0.5 * rng.normal(size=(41_000, 1))
    y = np.exp(X @ [0.2, 0.15, -0.1] + rng.normal(0, 0.3, len(X)))
    model = CopulaRegressor().fit(X[:1000], y[:1000])
    peer = VineRegressor().fit(X[:1000], y[:1000])
    for points in (X[1000:5000], X[1000:]):
        row(
            f"{len(points):,}",
            f"{timed(lambda p=points: model.predict(p))[0]:.2f} s",
            f"{timed(lambda p=points: peer.predict(p))[0]:.1f} s",
            f"{peak_megabytes(lambda p=points: model.predict(p)):.1f} MB",
            largest_error(model, points),
        )


def projection(n_drivers: int, family: str) -> None:
    """Time 1,000 policies in 48 distinct cells, and check against row-by-row means."""
    rng, names = np.random.default_rng(0), ["spread", "equity"][:n_drivers]
    X = pd.DataFrame(
        rng.normal(size=(2000, n_drivers)) + 0.5 * rng.normal(size=(2000, 1)),
        columns=names,
    )
    X = X.assign(
        duration=rng.integers(1, 13, 2000), channel=rng.choice(list("abcd"), 2000)
    )
    effect = X[names] @ [0.25, -0.15][:n_drivers] + rng.normal(0, 0.25, 2000)
    rate = (0.002 + 0.01 / X["duration"]) * np.exp(effect + 0.2 * (X["channel"] == "a"))
    base = FusedTrendLassoLogit({"duration": "fused"}, alpha=0)
    model = DynamicLapseRegressor(
        base, CopulaRegressor(family=family), spread=names
    ).fit(X, rate)
    paths = lfilter([0.2], [1, -0.98], rng.normal(size=(1000, 480, n_drivers)), axis=1)
    seconds, _ = timed(lambda: model.project(X[:1000], paths, {"duration": 1 / 12}))
    copula = model.multipliers_["all"]
    points = pd.DataFrame(paths.reshape(-1, n_drivers), columns=names)
    rows = np.r_[points.idxmin(), points.idxmax(), rng.choice(len(points), 20)]
    direct = [direct_mean(copula, points.iloc[[j]]) for j in rows]
    error = np.abs(copula.predict(points)[rows] / direct - 1).max()
    row(n_drivers, family, f"{seconds:.1f} s", f"{error:.0e}")


def main() -> None:
    warnings.filterwarnings("ignore", "Driver .* far beyond")
    heading(
        "project, on 1,000 scenarios of 480 months",
        "Drivers",
        "family",
        "Time",
        "Relative error",
    )
    for n_drivers in (1, 2):
        for family in ("auto", "average", "bb8", "tawn1"):
            projection(n_drivers, family)
    error = "Error against quadrature"
    heading(
        f"The mean at {N_POINTS:,} points, one driver",
        *("Product", "Our fit", "Our predict", "VineRegressor", "Ratio", error),
    )
    for product in ("mixed", "capitalisation"):
        one_driver(product)
    heading(
        "The mean with three drivers",
        *("Points", "Our predict", "VineRegressor", "Our peak memory", error),
    )
    several_drivers()


if __name__ == "__main__":
    main()
