"""Whittaker-Henderson's speed beside dense algebra, and graduations' accuracy."""

import warnings
from pathlib import Path

import numpy as np
import pymort
from measure import heading, row, timed
from scipy.linalg import cho_factor, cho_solve
from scipy.special import expit, logit

from sklearn_lapse import ExponentialDecayGraduator, WhittakerHendersonGraduator
from sklearn_lapse.assumptions import RateTable

YEARS = np.arange(1, 26)
SMOOTH = 0.04 + 0.08 * np.exp(-0.35 * (YEARS - 1))


def dense_fit(shape, smoothing, crude, exposure):
    """Newton's method with whole matrices, for a smoothing that is given."""
    a, b = (np.diff(np.eye(size), 2, axis=0) for size in shape)
    penalty = smoothing[0] * np.kron(a.T @ a, np.eye(shape[1]))
    penalty += smoothing[1] * np.kron(np.eye(shape[0]), b.T @ b)
    scores, step = np.full(len(crude), logit(np.average(crude, weights=exposure))), 1
    while np.abs(step).max() > 1e-6:
        rates = expit(scores)
        factor = cho_factor(penalty + np.diag(exposure * rates * (1 - rates)))
        scores += (
            step := cho_solve(factor, exposure * (crude - rates) - penalty @ scores)
        )
    return expit(scores)


def speed():
    rng, X = np.random.default_rng(0), np.indices((100, 50)).reshape(2, -1).T + 1
    age, year = X.T
    truth = (0.04 + 0.08 * np.exp(-0.35 * (year - 1))) * (1 + 0.3 * np.cos(age / 20))
    exposure = (1000 * 0.93**year).astype(int)
    crude = rng.binomial(exposure, truth) / exposure

    def fit(crude, **options):
        return timed(
            lambda: WhittakerHendersonGraduator(**options).fit(X, crude, exposure)
        )

    heading("100 ages by 50 durations", "Fit", "Seconds", "Result")
    seconds, model = fit(crude)
    row("Automatic smoothing", f"{seconds:.1f}", f"{model.edf_:.0f} parameters")
    ours, _ = fit(crude, smoothing=model.smoothing_)
    seconds, rates = timed(
        lambda: dense_fit((100, 50), model.smoothing_, crude, exposure)
    )
    gap = np.abs(rates - model.predict(X)).max()
    row(
        "That smoothing, given",
        f"{ours:.2f}",
        f"{seconds / ours:.0f} times dense algebra, within {gap:.0e}",
    )
    shocked = rng.binomial(exposure, np.where(year == 10, 0.3 + age / 250, truth))
    seconds, model = fit(shocked / exposure, shocks="auto")
    row("Automatic shocks too", f"{seconds:.1f}", f"shocks at {model.shocks_}")


def cohort(rates, seed):
    rng, left = np.random.default_rng(seed), [5000]
    for rate in rates:
        left.append(rng.binomial(left[-1], 1 - rate))
    return 1 - np.divide(left[1:], left[:-1]), np.array(left[:-1])


def simulated():
    heading(
        "Simulated tables",
        "True table",
        "Crude",
        "Smoothed",
        "With shocks",
        "Shocks found",
    )
    shocked = np.select([YEARS == 10, YEARS == 11], [0.6, 0.25], SMOOTH)
    for name, truth in {"Smooth": SMOOTH, "Two shocks": shocked}.items():
        results = []
        for seed in range(40):
            crude, exposure = cohort(truth, seed)
            models = [
                WhittakerHendersonGraduator(shocks=shocks).fit(
                    YEARS[:, None], crude, exposure
                )
                for shocks in (None, "auto")
            ]
            found = [crude, *(model.predict(YEARS[:, None]) for model in models)]
            results.append(
                [*np.abs(found / truth - 1).mean(axis=1), len(models[1].shocks_)]
            )
        *errors, n_shocks = np.mean(results, axis=0)
        row(name, *(f"{error:.1%}" for error in errors), f"{n_shocks:.2f}")


def published_tables():
    """Yield the first table of each lapse file that runs from year 1 for 10 or more."""
    for path in sorted((Path(pymort.__file__).parent / "table_xml").glob("*.xml")):
        if b'ContentType tc="5"' in path.read_bytes():
            frame = RateTable.read(path, table=0).to_frame()
            is_whole = frame.iloc[:, 0].tolist() == list(range(1, len(frame) + 1))
            if (
                is_whole
                and len(frame) >= 10
                and frame["rate"].between(1e-4, 0.99).all()
            ):
                yield frame["rate"].to_numpy()


def published():
    errors = {False: [], True: []}
    for rates in published_tables():
        years = np.arange(1, len(rates) + 1)[:, None]
        with warnings.catch_warnings(action="ignore"):
            found = [
                ExponentialDecayGraduator(weighting=weighting)
                .fit(years, np.cumprod(1 - rates))
                .rates(len(rates))
                for weighting in ("equal", "early")
            ]
        model = WhittakerHendersonGraduator(shocks="auto")
        found.append(model.fit(years, rates, np.full(len(rates), 5000)).predict(years))
        misses = np.abs(found / rates - 1)
        has_shock = bool(((rates[1:] > 2 * rates[:-1]) & (rates[1:] > 0.2)).any())
        errors[has_shock].append([misses.mean(axis=1), misses[:, 0]])
    heading(
        "Published tables: median error",
        "Tables",
        "Evans",
        "Evans, early",
        "Whittaker-Henderson",
    )
    for name, has_shock, part in [
        ("with a shock, all years", True, 0),
        ("without, all years", False, 0),
        ("without, year 1", False, 1),
    ]:
        medians = np.median(errors[has_shock], axis=0)[part]
        row(f"{len(errors[has_shock])} {name}", *(f"{each:.1%}" for each in medians))


if __name__ == "__main__":
    speed()
    simulated()
    published()
