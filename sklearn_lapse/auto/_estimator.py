"""The estimator that finds its own bands, trends, time axes and interactions."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import asdict
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy.special import expit
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._conventions import means_in_force
from .._glm import is_auto
from .._inputs import (
    FloatArray,
    IntArray,
    Table,
    check_number,
    check_option,
    read_features,
    read_no_event,
)
from .._messages import examples, warn
from .._meta import Columns, OwnEstimatorMixin, Sample, all_or_nothing, requests
from .._time import months, read_periods
from ..exceptions import FitWarning, InputError, InputTypeError
from ..preprocessing._base import read_values
from ..preprocessing._edges import read_edges
from ._axes import Axis, Request, find_duration, learn_axes, read_durations
from ._cells import CEILING, effect_tables
from ._factors import FactorRow, factor_rows, interacting_axes
from ._learning import Learnt, Rows, Settings, learn
from ._search import axes_of

_N_BANDS = {"bic": 20, "min": 100}
# So that a level whose only rows are events without exposure still counts as seen.
_LEAST_EXPOSURE = 1e-12


class TimeAxis(NamedTuple):
    """A time axis that `AutoLapseClassifier` found and kept.

    Parameters
    ----------
    name : str
        As in `factors_`, such as "duration - term".
    kind : {"attained_age", "term"}
    column : column name
        The age at issue, or the length of the term, which may stand in labels.
    """

    name: str
    kind: Literal["attained_age", "term"]
    column: Hashable


class AutoLapseClassifier(OwnEstimatorMixin, ClassifierMixin, BaseEstimator):
    """A logit for lapse rates that finds its own structure in raw columns.

    It takes numbers, labels and blanks as they come. From steps, spikes, slopes and
    their products it builds the effects that the data support, along the columns and
    along time axes: the attained age, and the time since the end of a term.

    Parameters
    ----------
    selection : {"bic", "min"}, default="bic"
        "bic" gives a small model for a table, in which noise has no effect at all.
        "min" aims at the least error on new rows, and keeps small effects, shrunk.
    duration : column, "auto" or None, default="auto"
        The policy year from 1, or ordered bands of it. "auto" goes by the name.
    per : {"year", "quarter", "month"}, default="year"
        The unit of the durations.
    issue_age : column, "auto" or None, default="auto"
        The column from which the attained age is derived. "auto" tries each one whose
        whole numbers could be ages, and None forbids that axis.
    bands : dict of inner edges by column, default=None
        Bands within which a column's effects are constant. An edge belongs to the band
        above it. Other columns with many numbers get round bands.
    keep : list of columns, default=None
        Columns in which each level has an effect of its own, whatever the data say.
    half_life : float, "auto" or None, default="auto"
        A period's weight in the level of the predictions halves for each this many
        periods before the last. None counts all alike. "auto" lets the data choose,
        and follows a steady trend to the end of the last period.
    max_parameters : int, default=120
        The most terms to choose, apart from those of `keep`.
    handle_unknown : {"error", "reference"}, default="error"
        What to do at predict with a label or a blank that `fit` did not see.
    verbose : int, default=0
        If positive, show the progress of the search.

    Attributes
    ----------
    factors_ : DataFrame
        The base `rate` of each duration, and then an `odds_ratio` for each `level` of
        each `factor`, with 95% limits `lower` and `upper` and the `exposure`. The rows
        of an interaction name the other side in `by` and `by_level`.
    n_parameters_ : int
        The number of coefficients, without the intercept.
    used_columns_ : list
        The columns on which the predictions depend.
    effects_ : list
        Those with an effect of their own or in an interaction, apart from a time axis.
    time_axes_ : list of TimeAxis
    interactions_ : list of (name, name)
        Pairs of columns or time axes.
    level_ : DataFrame or None
        By period, its `odds_ratio` against the level of the predictions, and its
        `weight` in that level. None without `period`.
    half_life_ : float
        Infinite if all periods count alike.
    trend_ : float or None
        The odds ratio from one period to the next, if the level follows a steady trend.
    dispersion_ : float
        How many times the variance of chance the rates scatter, and at least 1.
    held_from_ : int or None
        The duration from which the base rate is held, where the data grow thin or end.
    last_shock_ : int or None
        The last duration seen, if it had a spike that is not carried on.
    new_levels_ : dict
        For each (column, label) that was seen only in its first years, the duration
        after which it gets the rates of the column's reference level.
    classes_ : ndarray of shape (2,)
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features,)

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from sklearn_lapse import AutoLapseClassifier
    >>> rng, n = np.random.default_rng(0), 20_000
    >>> X = pd.DataFrame({"duration": rng.integers(1, 14, n)})
    >>> X["plan"], X["sex"] = rng.choice([5, 10, 15], n), rng.choice(["F", "M"], n)
    >>> lapsed = rng.random(n) < np.where(X["duration"] == X["plan"], 0.6, 0.05)
    >>> model = AutoLapseClassifier().fit(X, lapsed)
    >>> model.time_axes_
    [TimeAxis(name='duration - plan', kind='term', column='plan')]
    >>> unseen = pd.DataFrame({"duration": [14, 15], "plan": 15, "sex": "F"})
    >>> model.predict_proba(unseen)[:, 1].round(1).tolist()
    [0.1, 0.6]
    """

    __metadata_request__fit: ClassVar = requests(
        "exposure", "no_event", "period", "amount", "groups"
    )

    def __init__(
        self,
        *,
        selection: str = "bic",
        duration: Hashable | None = "auto",
        per: str = "year",
        issue_age: Hashable | None = "auto",
        bands: Mapping[Any, Sequence[float]] | None = None,
        keep: Sequence[Hashable] | None = None,
        half_life: float | str | None = "auto",
        max_parameters: int = 120,
        handle_unknown: str = "error",
        verbose: int = 0,
    ) -> None:
        self.selection = selection
        self.duration = duration
        self.per = per
        self.issue_age = issue_age
        self.bands = bands
        self.keep = keep
        self.half_life = half_life
        self.max_parameters = max_parameters
        self.handle_unknown = handle_unknown
        self.verbose = verbose

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.classifier_tags.multi_class = False
        return tags

    @all_or_nothing
    def fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        exposure: ArrayLike | None = None,
        no_event: Hashable | None = None,
        period: ArrayLike | None = None,
        amount: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Find the model, and fit it.

        Parameters
        ----------
        X : frame or array of shape (n_rows, n_features)
        y : array-like of shape (n_rows,)
            Two classes.
        sample_weight, exposure, no_event, amount
            As in `FusedTrendLassoLogit.fit`. Weights count observations, so pass money
            as `amount`.
        period : array-like of shape (n_rows,), default=None
            Each row's calendar year or month. The structure is learnt from all
            periods, and the predictions are at the level of the recent ones.
        groups : array-like of shape (n_rows,), default=None
            Rows that may depend on each other, such as those of one contract. If the
            groups scatter more than chance explains, `dispersion_` allows for it.
        """
        check_option(self.selection, "selection", list(_N_BANDS))
        check_option(self.handle_unknown, "handle_unknown", ("error", "reference"))
        check_number(self.max_parameters, "max_parameters", 1, integer=True)
        table = self._read(X, reset=True)
        sample = Sample.read(table.data, y, sample_weight, groups)
        if len(sample.classes) > 2:
            raise InputError(
                f"Only binary classification is supported, and y holds "
                f"{examples(sample.classes)}. Pass one exit against the rest, or wrap "
                "the model in NestedBinary."
            )
        sample = sample.at_risk(exposure, no_event).by_amount(amount)
        self.classes_, self._event = sample.classes, _event_class(sample, no_event)
        self._has_exposure, self._no_event = exposure is not None, sample.no_event
        rows = _read_rows(sample, self._event, period)
        if (sample.y < 0).any():
            table = table.take(np.flatnonzero(sample.y >= 0))
        request = self._request(table)
        settings = Settings(
            is_for_table=self.selection == "bic",
            kept=request.kept,
            half_life=self._read_half_life(period is not None),
            periods_per_year=request.periods_per_year,
            max_parameters=self.max_parameters,
            verbose=self.verbose,
        )
        coded = learn_axes(table, request, rows.exposure, rows.amounts)
        learnt = learn(coded, rows, settings)
        if needless := _needless_attained_ages(learnt, table, request, rows, settings):
            coded = [
                each
                for each in coded
                if each.axis.kind != "attained_age"
                or each.axis.position not in needless
            ]
            learnt = learn(coded, rows, settings)
        _warn_of_trouble(learnt)
        self._store_model(learnt, [each.axis for each in coded], request.duration)
        self._store_description(learnt, table.names, request.duration)
        self._store_level(learnt, rows)
        return self

    def _read(self, X: Any, reset: bool) -> Table:
        table = read_features(self, X, reset=reset)
        if table.is_sparse:
            raise InputTypeError(
                "AutoLapseClassifier takes no sparse X. Pass the raw columns, as a "
                "frame or an array."
            )
        return table

    def _request(self, table: Table) -> Request:
        """Read the parameters that refer to columns."""
        bands = {}
        for j, edges in table.by_position(self.bands, "bands").items():
            name = f"bands for {table.names[j]!r}"
            if np.ndim(edges) != 1:
                raise InputError(f"{name} must be a list of edges; got {edges!r}.")
            bands[j] = read_edges(edges, name)
        duration = find_duration(table, self.duration)
        issue_ages: list[int] | None = None
        if self.issue_age is None:
            issue_ages = []
        elif not is_auto(self.issue_age):
            issue_ages = [table.position(self.issue_age, "issue_age")]
            if read_durations(table, duration) is None or table.is_factor(
                issue_ages[0]
            ):
                raise InputError(
                    f"The attained age needs {table.names[issue_ages[0]]!r} and the "
                    "duration as numbers, not as bands. Pass both so, or leave "
                    "issue_age at 'auto'."
                )
        kept = frozenset(table.position(key, "keep") for key in self._kept_keys())
        per_year = 12 // months(self.per, "per")
        return Request(
            duration, issue_ages, per_year, bands, kept, _N_BANDS[self.selection]
        )

    def _kept_keys(self) -> list[Hashable]:
        if self.keep is None:
            return []
        return [self.keep] if isinstance(self.keep, str | int) else list(self.keep)

    def _read_half_life(self, has_periods: bool) -> float | None:
        """Return the half-life, or None if the data are to choose it."""
        if isinstance(self.half_life, str):
            check_option(self.half_life, "half_life", ["auto"])
            return None
        if self.half_life is None or self.half_life == np.inf:
            return np.inf
        check_number(self.half_life, "half_life", 0, closed=False)
        if not has_periods:
            raise InputError(
                "half_life needs each row's calendar year or month. Pass them to fit "
                "as period."
            )
        return float(self.half_life)

    def _for_columns(self, columns: Columns) -> None:
        self.bands = columns.keys(self.bands, "bands")
        self.keep = columns.keys(self._kept_keys(), "keep") or None
        for name in ("duration", "issue_age"):
            if (key := getattr(self, name)) is not None and not is_auto(key):
                setattr(self, name, columns.key(key, name))

    def _factor_columns(self, table: Table) -> list[int]:
        return [j for j in range(len(table.names)) if table.is_factor(j)]

    def _store_model(
        self, learnt: Learnt, offered: list[Axis], duration: int | None
    ) -> None:
        """Keep what `predict` needs, as plain dicts and arrays."""
        model, used = learnt.model, sorted(axes_of(learnt.model.terms))
        tables = effect_tables(learnt.cells.shapes, model.terms, model.coef)
        self._intercept = float(tables.pop(()))
        self._axes = [asdict(learnt.axes[a]) for a in used]
        self._effects: list[dict[str, Any]] = [
            {"axes": [used.index(a) for a in axes], "log_odds": table}
            for axes, table in tables.items()
        ]
        needs_duration = any(
            learnt.axes[a].is_derived or learnt.axes[a].horizons for a in used
        )
        self._duration = duration if needs_duration else None
        positions = {
            learnt.axes[a].position for a in used if not learnt.axes[a].reads_labels
        }
        self._unused_labels = {
            axis.position: axis.levels
            for axis in offered
            if axis.edges is None and axis.position not in positions
        }

    def _store_description(
        self, learnt: Learnt, names: Sequence[Hashable], duration: int | None
    ) -> None:
        """Set the attributes that say what was found."""
        used = self._fitted_axes()
        own = {axis.position for axis in used if not axis.is_derived}
        needed = {axis.position for axis in used} | {self._duration}
        self.effects_ = [name for j, name in enumerate(names) if j in own]
        self.used_columns_ = [name for j, name in enumerate(names) if j in needed]
        self._time_axes = [
            (a.name, a.kind, names[a.position]) for a in used if a.is_derived
        ]
        self.interactions_ = [
            (learnt.axes[a].name, learnt.axes[b].name)
            for a, b in interacting_axes(learnt)
        ]
        self.new_levels_ = {
            (axis.name, axis.labels[code]): horizon
            for axis in used
            for code, horizon in axis.horizons.items()
        }
        self.n_parameters_, self.dispersion_ = (
            len(learnt.model.terms) - 1,
            learnt.dispersion,
        )
        self.held_from_, self.last_shock_ = _describe_tail(learnt)
        self._factor_rows = [list(row) for row in factor_rows(learnt)]

    def _store_level(self, learnt: Learnt, rows: Rows) -> None:
        level = learnt.level
        self.half_life_ = np.inf if level is None else level.half_life
        self.trend_ = (
            None if level is None or level.trend is None else float(np.exp(level.trend))
        )
        self._level: dict[str, Any] | None = None
        if rows.periods is not None:
            self._level = {
                "name": rows.periods.labels.name,
                "periods": rows.periods.labels.tolist(),
                "odds_ratio": np.exp(level.log_odds_ratios) if level else np.ones(1),
                "weight": level.weights if level else np.ones(1),
            }

    def _fitted_axes(self) -> list[Axis]:
        return [Axis(**fields) for fields in self._axes]

    @property
    def factors_(self) -> pd.DataFrame:
        check_is_fitted(self, "classes_")
        table = pd.DataFrame(
            self._factor_rows, columns=list(FactorRow._fields), dtype=object
        )
        return table.astype(dict.fromkeys(table.loc[:, "rate":], float))

    @property
    def time_axes_(self) -> list[TimeAxis]:
        check_is_fitted(self, "classes_")
        return [TimeAxis(*fields) for fields in self._time_axes]  # type: ignore[arg-type]

    @property
    def level_(self) -> pd.DataFrame | None:
        check_is_fitted(self, "classes_")
        if (level := self._level) is None:
            return None
        index = pd.Index(level["periods"], name=level["name"])
        return pd.DataFrame(
            {key: level[key] for key in ("odds_ratio", "weight")}, index
        )

    def _locate(self, table: Table) -> list[IntArray]:
        """Return the rows' codes on each axis of the model."""
        durations = None
        if self._duration is not None:
            durations = table.number_column(self._duration)
        if self.handle_unknown == "error":
            _refuse_new_labels(table, self._unused_labels)
        return [
            a.locate(table, durations, self.handle_unknown) for a in self._fitted_axes()
        ]

    def time_axes(self, X: Any) -> pd.DataFrame:
        """Return the level whose effect each row gets, on each of `time_axes_`.

        Parameters
        ----------
        X : frame or array of shape (n_rows, n_features)

        Returns
        -------
        DataFrame
            A column for each axis, under its name. An age stays within those that were
            seen. On a term's axis, 0 is the term's last period.
        """
        check_is_fitted(self, "classes_")
        table = self._read(X, reset=False)
        columns = {
            axis.name: np.array(
                [*axis.levels, np.nan] if axis.has_missing else axis.levels
            )[codes]
            for axis, codes in zip(
                self._fitted_axes(), self._locate(table), strict=True
            )
            if axis.is_derived
        }
        index = table.data.index if table.is_pandas else pd.RangeIndex(table.n_rows)
        return pd.DataFrame(columns, index)

    def decision_function(self, X: Any) -> FloatArray:
        """Return the log-odds of `classes_[1]`.

        Parameters
        ----------
        X : frame or array of shape (n_rows, n_features)
        """
        check_is_fitted(self, "classes_")
        table = self._read(X, reset=False)
        codes, log_odds = self._locate(table), np.full(table.n_rows, self._intercept)
        for effect in self._effects:
            log_odds += effect["log_odds"][tuple(codes[a] for a in effect["axes"])]
        return log_odds if self._event == 1 else -log_odds

    def predict_proba(self, X: Any) -> FloatArray:
        """Return the probability of each class, in the order of `classes_`.

        Parameters
        ----------
        X : frame or array of shape (n_rows, n_features)
        """
        return expit(np.outer(self.decision_function(X), [-1, 1]))

    def predict_log_proba(self, X: Any) -> FloatArray:
        """Return the logarithm of `predict_proba`.

        Parameters
        ----------
        X : frame or array of shape (n_rows, n_features)
        """
        return -np.logaddexp(0, np.outer(self.decision_function(X), [1, -1]))

    def predict(self, X: Any) -> NDArray[Any]:
        """Return the more probable class. For rates, use `predict_proba`.

        Parameters
        ----------
        X : frame or array of shape (n_rows, n_features)
        """
        is_second = self.decision_function(X) > 0
        return self.classes_[is_second.astype(np.intp)]

    def _no_event_labels(self, X: Any) -> Hashable | None:
        return self._no_event


def _needless_attained_ages(
    learnt: Learnt, table: Table, request: Request, rows: Rows, settings: Settings
) -> set[int]:
    """Return the ages whose time axis only makes up for their own coarse bands.

    In a table, that would add a key and undo the bands. Such an axis is not chosen once
    the age at issue has its single years.
    """

    def ages_with_an_axis(found: Learnt) -> set[int]:
        used = [found.axes[a] for a in axes_of(found.model.terms)]
        return {axis.position for axis in used if axis.kind == "attained_age"}

    banded = ages_with_an_axis(learnt) & set(request.bands)
    if not (banded and settings.is_for_table):
        return set()
    years = {j: np.arange(1.0, np.nanmax(read_values(table, j)) + 1) for j in banded}
    kept = request.kept - banded
    finer = request._replace(bands={**request.bands, **years}, kept=kept)
    coded = learn_axes(table, finer, rows.exposure, rows.amounts)
    return banded - ages_with_an_axis(learn(coded, rows, settings._replace(kept=kept)))


def _event_class(sample: Sample, no_event: Hashable | None) -> int:
    """Return the class whose rate is modelled: the one that is not `no_event`."""
    counted = sample.y >= 0
    if sample.stays is not None:
        if (sample.stays == sample.y)[counted].all():  # a choice between two exits
            return 1
        stays = np.unique(sample.stays[counted])
    elif no_event is not None:
        stays = np.unique(read_no_event(no_event, sample.classes, counted))
    else:
        return int(not means_in_force(sample.classes[1]))
    if len(stays) > 1:
        raise InputError(
            "no_event differs between the rows, but AutoLapseClassifier models one "
            "event. Fit a model for each state."
        )
    return 1 - int(stays[0])


def _read_rows(sample: Sample, event: int, period: ArrayLike | None) -> Rows:
    """Return the events and exposure of the rows that have weight."""
    counted = sample.y >= 0
    periods = (
        None if period is None else read_periods(period, len(counted)).take(counted)
    )
    weights = np.ones(len(counted)) if sample.weights is None else sample.weights
    weights, amounts = weights[counted], None
    if sample.amounts is not None:
        amounts = sample.amounts[counted]
        weights = weights / amounts
    exposure = weights
    if sample.exposure is not None:
        exposure = weights * sample.exposure[counted].clip(min=_LEAST_EXPOSURE)
    is_event = sample.y[counted] == event
    if weights[is_event].sum() < is_event.sum() / 20:
        warn(
            f"The {is_event.sum():,} rows with an event weigh only "
            f"{weights[is_event].sum():.3g} in all. Weights count observations, so "
            "real effects will be taken for chance. Scale the weights up to counts.",
            FitWarning,
        )
    groups = None if sample.groups is None else sample.groups[counted]
    return Rows(weights * is_event, exposure, amounts, periods, groups)


def _warn_of_trouble(learnt: Learnt) -> None:
    """Warn if the fit did not converge, or has a rate that no probability can give."""
    cells, model = learnt.cells, learnt.model
    if not model.converged:
        warn(
            "The fit did not converge, so its rates may be off. Use fewer factors.",
            ConvergenceWarning,
        )
    is_full = cells.log_odds(model.terms, model.coef) > CEILING - 2
    if cells.events[is_full].sum() > 1.001 * cells.exposure[is_full].sum():
        warn(
            "Some cells have more exits than exposure, so their rate is held just "
            "below 100%. Check their exposure, or join them with others.",
            FitWarning,
        )


def _describe_tail(learnt: Learnt) -> tuple[int | None, int | None]:
    """Return the duration from which the base rate is held, and any last shock."""
    if not learnt.axes or not (axis := learnt.axes[0]).counts_time or axis.is_derived:
        return None, None
    durations, shapes = np.array(axis.levels), learnt.cells.shapes[0]
    if axis.after_shock is not None:
        return int(durations[-1]) + 1, int(durations[-1])
    rows = [row for term in learnt.model.terms for place, row in term if place == 0]
    changes = np.flatnonzero(np.diff(shapes.values[rows]).any(axis=0)) + 1
    return int(durations[changes.max(initial=shapes.last_credible)]), None


def _refuse_new_labels(table: Table, known: Mapping[int, list[Hashable]]) -> None:
    """Raise for an unseen label in a column without effect: it may well have one."""
    for position, levels in known.items():
        axis = Axis(
            table.names[position], "column", position, levels, False, has_missing=True
        )
        axis.locate(table, None, "error")
