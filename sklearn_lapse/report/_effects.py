"""Each factor's effect, and the table that holds the main ones."""

import math
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import logit

from .._glm import linear_model
from .._labels import is_numeric
from .._meta import final_step
from ..assumptions import RateTable
from ..exceptions import InputError
from ._experience import Experience

MAX_CELLS = 5_000
_BOOK_ROWS = 400  # over which a model's other columns are averaged
_NO_EFFECT = 1e-6  # as a standard deviation of the log-odds


class Effect(NamedTuple):
    """`table` has each level's `exposure`, and its `rate` if all rows had it."""

    table: pd.DataFrame
    size: float

    @property
    def is_flat(self) -> bool:
        return self.size < _NO_EFFECT

    def ends(self) -> tuple[Any, Any]:
        """Return the levels of the lowest and the highest rate, but for tiny ones."""
        held = self.table[
            self.table["exposure"] >= 0.05 * self.table["exposure"].mean()
        ]
        return held["rate"].idxmin(), held["rate"].idxmax()


def standardise(experience: Experience, names: list[Any], period: str) -> RateTable:
    """Tabulate some columns, with the others averaged over the book."""
    axes = {name: experience.columns[name].values for name in names}
    labels = {name: own.index.tolist() for name, own in axes.items()}
    duration = experience.duration
    if (
        duration in axes
        and is_numeric(axes[duration])
        and axes[duration].tolist() == labels[duration]
    ):
        own = axes[duration]
        if not (own % 1).any():  # no duration may be missing between the others
            labels[duration] = list(range(int(own.min()), int(own.max()) + 1))
            axes[duration] = pd.Series(labels[duration])
    book, weights = _book(experience, names)
    points = RateTable.from_estimator(experience.rates, axes, book, weights)

    def cross(levels: dict[Any, Any]) -> pd.DataFrame:
        return pd.DataFrame(product(*levels.values()), columns=names)

    found = cross(labels)
    found[points.rate] = points.predict(cross(axes))
    counts = duration if duration in names else None
    return RateTable(found, names, points.rate, period, duration=counts)


def _book(experience: Experience, names: list[Any]) -> tuple[pd.DataFrame, Any]:
    """Return the distinct rows of the other columns, or an even sample of them."""
    frame = experience.frame[list(experience.rates.feature_names_in_)]
    others = [name for name in frame if name not in names]
    if not others:
        return frame.iloc[:1], None
    groups = frame.groupby(others, dropna=False, observed=True).ngroup().to_numpy()
    first = np.unique(groups, return_index=True)[1]
    weights = np.bincount(groups, experience.exposure)
    if len(first) <= _BOOK_ROWS:
        return frame.iloc[first], weights
    # One draw from each equal slice of the sorted exposure keeps the mix.
    places = np.arange(_BOOK_ROWS) + np.random.default_rng(0).random(_BOOK_ROWS)
    chosen = np.searchsorted(weights.cumsum(), places / _BOOK_ROWS * weights.sum())
    return frame.iloc[first[chosen.clip(max=len(first) - 1)]], None


def measure_effects(experience: Experience) -> dict[Any, Effect]:
    """Return the effect of each column that the model reads, the largest first."""
    effects = {}
    for name in experience.rates.feature_names_in_:
        if name not in experience.columns:
            continue
        labels = experience.columns[name].labels
        exposure = pd.Series(experience.exposure).groupby(labels, observed=True).sum()
        rates = standardise(experience, [name], "year").predict(
            {name: exposure.index.tolist()}
        )
        scores = logit(rates.clip(1e-9, 1 - 1e-9))
        centred = scores - np.average(scores, weights=exposure)
        size = float(np.average(centred**2, weights=exposure) ** 0.5)
        effects[name] = Effect(
            pd.DataFrame({"rate": rates, "exposure": exposure}), size
        )
    return dict(sorted(effects.items(), key=lambda item: -item[1].size))


def choose_keys(experience: Experience, effects: dict[Any, Effect]) -> list[Any]:
    """Take the duration, and the factors with an effect for as long as they fit."""
    last = [experience.duration] * (experience.duration in effects)
    keys: list[Any] = []
    for name, effect in effects.items():
        n_cells = math.prod(len(effects[key].table) for key in [*keys, *last, name])
        if name not in last and not effect.is_flat and n_cells <= MAX_CELLS:
            keys.append(name)
    if not effects:
        raise InputError(
            "The model has no column by which to tabulate it. Add a factor."
        )
    return [*keys, *last] or [next(iter(effects))]


def has_intervals(experience: Experience, name: Any) -> bool:
    """Tell a factor of one of our lassos that has standard errors."""
    lasso = final_step(experience.rates.model)
    if not hasattr(lasso, "effect_curves") or (fit := linear_model(lasso)) is None:
        return False
    is_factor = any(term.name == name and term.factors for term in fit.layout.terms)
    is_modelled = experience.rates.event in lasso.coef_table()["class"].tolist()
    return is_factor and is_modelled and fit.covariance is not None


def with_chance_margins(name: Any, effect: Effect) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return an effect as `coef_table` and `effect_curves` would give it."""
    rates = effect.table["rate"].to_numpy().clip(1e-9, 1 - 1e-9)
    exposure = effect.table["exposure"].to_numpy()
    scores = logit(rates) - logit(rates[0])
    margins = stats.norm.isf(0.025) / np.sqrt(exposure * rates * (1 - rates) + 1e-9)
    levels = {
        "class": 1,
        "feature": [name] * len(rates),
        "level": effect.table.index.tolist(),
    }
    table = pd.DataFrame(levels).assign(
        coefficient=scores, merged_group=np.arange(len(rates)), exposure=exposure
    )
    bands = table.assign(lower=scores - margins, upper=scores + margins)
    intercept = table.head(1).assign(feature="(intercept)")
    return pd.concat([intercept, table], ignore_index=True), bands
