"""Copula regression's speed and memory, beside pyvinecopulib's VineRegressor."""

import numpy as np
import pyvinecopulib as pv
from measure import heading, peak_megabytes, row, timed
from pyvinecopulib.sklearn import VineRegressor
from scipy.integrate import quad
from scipy.stats import norm

from sklearn_lapse import CopulaRegressor
from sklearn_lapse.datasets import make_dynamic_lapse

N_POINTS = 100_000


def direct_mean(model: CopulaRegressor, point: np.ndarray) -> float:
    """Integrate one row's conditional quantile by SciPy's adaptive quadrature."""

    def integrand(z: float) -> float:
        return model.predict_quantile([point], norm.cdf(z))[0] * norm.pdf(z)

    return quad(integrand, -6, 6, epsabs=1e-6, epsrel=1e-6, limit=200)[0]


def largest_error(model: CopulaRegressor, X: np.ndarray) -> str:
    """Compare at the ends of the first driver's range, and at six more rows."""
    points = X[[X[:, 0].argmin(), X[:, 0].argmax(), *range(6)]]
    errors = model.predict(points) - [direct_mean(model, point) for point in points]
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


def main() -> None:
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
