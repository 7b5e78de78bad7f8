"""A lapse rate as a base rate and the market's effect on it."""

from collections.abc import Callable, Hashable, Iterator
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Tags, get_tags, metadata_routing
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from .._conventions import is_duration, named_unit
from .._frames import replace_columns, take_columns, take_rows
from .._inputs import (
    FloatArray,
    IntArray,
    Table,
    as_table,
    check_option,
    choose_one,
    look_up_columns,
    read_features,
    read_groups,
    read_offset,
    read_quantile_levels,
    read_random_state,
    read_weights,
)
from .._messages import examples, warn
from .._meta import (
    Columns,
    DefaultPartsMixin,
    OffsetScoreMixin,
    OwnEstimatorMixin,
    Sample,
    adapt_to_columns,
    all_or_nothing,
    final_step,
    requests,
)
from .._parallel import run_tasks
from .._stress import Stress, read_stress
from .._time import Advance, Clock, longest_durations, months, settle_period
from ..exceptions import GuessWarning, InputError
from ._copula_regressor import CopulaRegressor
from ._product import Stages, fit_product
from ._projection import (
    Projection,
    check_size,
    later_books,
    read_own_drivers,
    read_scenarios,
    rows_by_drivers,
    run_scenarios,
    with_drivers,
)
from ._rows import all_numbers, dense_numbers, measure_reach, warn_beyond
from ._stages import (
    COMBINATIONS,
    MAX_PRODUCTS,
    Combination,
    Prediction,
    base_rates,
    find_columns,
    predict_mean,
    read_rates,
    rows_by_product,
    weigh_by_exposure,
)


class ProductRows(NamedTuple):
    """The rows of one product in some X, as stage one leaves them."""

    label: Hashable
    rows: IntArray
    base: FloatArray
    spreads: Any


def _multiplier_has(method: str) -> Callable[[BaseEstimator], bool]:
    """Return the test for a method that needs the same of the multiplier."""
    return lambda model: model.multiplier is None or hasattr(model.multiplier, method)


def _drawn_by(rng: np.random.RandomState) -> Prediction:
    """Return the prediction that draws one multiplier at each of the spreads."""
    return lambda multiplier, spreads: multiplier.sample(spreads, random_state=rng)


class DynamicLapseRegressor(
    OwnEstimatorMixin,
    DefaultPartsMixin,
    OffsetScoreMixin,
    RegressorMixin,
    BaseEstimator,
):
    """A base lapse rate times a multiplier that follows the market, within [0, 1].

    Stage one fits the base rate on the other columns, net of the spread's effect.
    Stage two regresses the observed rate over the base rate on the spread.

    Parameters
    ----------
    base : regressor or classifier, default=None
        Predicts the rate from the columns other than `spread` and `by`. By default
        the base is the exposure-weighted mean rate, and those columns go unused.
        Positions in its parameters are those of X.
    multiplier : regressor, default=None
        Predicts the multiplier from the spread, by default a `CopulaRegressor`.
    spread : str, int or list of these, default="spread"
        The column with the market yield less the credited rate, or several drivers.
    by : str, int or list of these, default=None
        Fit both stages separately for each product in this column.
    combine : {"multiply", "add"}, default="multiply"
        With "add", stage two regresses the observed less the base rate, and its
        prediction is added to the base rate.
    balance : bool or "auto", default="auto"
        Whether to scale the multiplier, or shift the addition, so that each product's
        expected lapses in `fit` are its actual ones. "auto" does unless the multiplier
        was asked for a quantile, a constant or the plug-in mean.
    n_jobs : int, default=None
        The number of products to fit at once.
    verbose : int, default=0
        If positive, show a progress bar over the products.

    Attributes
    ----------
    bases_ : dict
        Maps each product to its mean rate or its fitted base. Without `by`, the one
        product is "all".
    multipliers_ : dict
        Maps each product to its fitted multiplier.
    balances_ : dict
        Maps each product to the factor or shift on that multiplier's predictions. A
        standard curve or a frozen multiplier gets none: the base is fitted to suit it.
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features,)

    See Also
    --------
    CopulaRegressor, DoubleSigmoidRegressor, MoneynessCurve : Multipliers.
    CorridorCurve : An addition.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklearn_lapse import DynamicLapseRegressor
    >>> from sklearn_lapse.datasets import make_dynamic_lapse
    >>> book = make_dynamic_lapse(products=["mixed", "whole life"], random_state=0)
    >>> model = DynamicLapseRegressor(by="product").fit(book.data, book.target)
    >>> shock = pd.DataFrame({"product": "mixed", "spread": [-0.01, 0.03]})
    >>> model.predict_multiplier(shock).round(1)
    array([0.7, 1.5])
    """

    # The target goes by its own name, which routing would take for metadata.
    __metadata_request__fit: ClassVar[dict[str, Any]] = {
        "rate": metadata_routing.UNUSED,
        **requests("groups", "exposure", "offset"),
    }

    def __init__(
        self,
        base: BaseEstimator | None = None,
        multiplier: BaseEstimator | None = None,
        *,
        spread: Any = "spread",
        by: Any = None,
        n_jobs: int | None = None,
        verbose: int = 0,
        combine: str = "multiply",
        balance: bool | str = "auto",
    ) -> None:
        self.base = base
        self.multiplier = multiplier
        self.spread = spread
        self.by = by
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.combine = combine
        self.balance = balance

    @all_or_nothing
    def fit(
        self,
        X: Any,
        rate: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        *,
        exposure: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> Self:
        """Fit both stages.

        Parameters
        ----------
        X : frame or array of shape (n_rows, n_features)
        rate : array-like of shape (n_rows,)
            The observed rate, within [0, 1].
        sample_weight : array-like of shape (n_rows,), default=None
            Weight 2 equals the row twice, in both stages.
        groups : array-like of shape (n_rows,), default=None
            Rows that must share a fold, in a stage that cross-validates.
        exposure : array-like of shape (n_rows,), default=None
            The time at risk on which each rate was observed. It multiplies the weight.
        offset : array-like of shape (n_rows,), default=None
            The base's offset: for a classifier, log-odds of lapse. Pass it again to
            predict.
        """
        self._check_parameters()
        table = read_features(self, X, reset=True)
        self._assign_columns(table)
        spreads, others = self._split(X, table)
        rates = read_rates(rate, table.n_rows)
        weights = read_weights(sample_weight, table.n_rows)
        weights = weigh_by_exposure(rates, weights, exposure)
        is_weighted = sample_weight is not None or exposure is not None
        products = self._counted_products(table, weights)

        offset = read_offset(offset, table.n_rows)
        if offset is not None and self.base is None:
            raise InputError("The mean rate takes no offset. Pass a base that does.")
        groups = None if groups is None else read_groups(groups, table.n_rows)
        sample = Sample(others, rates, weights if is_weighted else None, groups, offset)
        columns = Columns(table, [*self._spread, *self._by], strict=True)
        base = None if self.base is None else adapt_to_columns(self.base, columns)
        self._combine = self.combine
        unfitted = Stages(
            base, self._part("multiplier"), self._combination, self.balance
        )
        tasks = [
            (
                unfitted,
                sample.take(rows),
                take_rows(spreads, rows),
                f"Product {label!r}: " if self._by else "",
            )
            for label, rows in products.items()
        ]
        fits = run_tasks(fit_product, tasks, self.n_jobs, self.verbose, "Products")
        fitted = dict(zip(products, fits, strict=True))
        self.bases_ = {label: fit.base for label, fit in fitted.items()}
        self.multipliers_ = {label: fit.multiplier for label, fit in fitted.items()}
        self.balances_ = {label: fit.balance for label, fit in fitted.items()}
        self._base_balances = {label: fit.base_balance for label, fit in fitted.items()}
        self._measure_reach(table, weights)
        return self

    @property
    def _combination(self) -> Combination:
        return COMBINATIONS[self._combine]

    def _check_parameters(self) -> None:
        check_option(self.combine, "combine", list(COMBINATIONS))
        check_option(self.balance, "balance", ("auto", True, False))
        curve = final_step(self.multiplier)
        if (meant := getattr(curve, "_combine", self.combine)) != self.combine:
            raise InputError(
                f"A {type(curve).__name__} gives the {COMBINATIONS[meant].name} of a "
                f"base rate. Pass combine={meant!r}."
            )

    def _measure_reach(self, table: Table, weights: FloatArray) -> None:
        """Note the spreads, if the multiplier does not, and the longest duration."""
        self._reach: FloatArray | None = None
        self._longest_durations = longest_durations(
            table, [table.names[j] for j in self._others]
        )
        if not isinstance(final_step(self._part("multiplier")), OwnEstimatorMixin):
            self._reach = measure_reach(dense_numbers(table, self._spread), weights)

    def _upgrade(self, state: dict[str, Any]) -> dict[str, Any]:
        """Give a stored model the attributes that were added since."""
        released: dict[str, Any] = {"combine": "multiply", "balance": "auto"}
        if "bases_" in state:
            ones = dict.fromkeys(state["bases_"], 1.0)
            released |= {"_combine": "multiply", "_reach": None}
            released |= {"balances_": ones, "_base_balances": ones}
            state = state.copy()
            longest = state.pop("_longest", None)  # of the last duration alone
            names = [n for n in state.get("feature_names_in_", ()) if is_duration(n)]
            released["_longest_durations"] = {n: longest for n in names[-1:] if longest}
        return released | state

    def _default_parts(self) -> dict[str, Any]:
        return {"multiplier": CopulaRegressor()}

    def _assign_columns(self, table: Table) -> None:
        """Note the positions of the drivers, the product and the base's columns."""
        self._spread = find_columns(table, self.spread, "spread")
        self._by = find_columns(table, self.by, "by")
        self._by_names = [table.names[j] for j in self._by]
        if not self._spread or set(self._spread) & set(self._by):
            raise InputError(
                f"spread must name at least one column, and none of those in by; got "
                f"spread={self.spread!r} and by={self.by!r}."
            )
        taken = {*self._spread, *self._by}
        others = [j for j in range(len(table.names)) if j not in taken]
        if self.base is not None and not others:
            raise InputError(
                f"X has {len(taken)} feature(s), all named by spread or by, so none is "
                "left for the base. Add columns, or leave base=None for the mean rate."
            )
        self._others = [] if self.base is None else others

    def _split(self, X: Any, table: Table) -> tuple[Any, Any]:
        """Return the columns of the multiplier, and those of the base or None."""
        dense_numbers(table, self._spread)  # so that errors count the caller's rows
        others = take_columns(X, self._others) if self._others else None
        return take_columns(X, self._spread), others

    def _counted_products(
        self, table: Table, weights: FloatArray
    ) -> dict[Hashable, IntArray]:
        """Return the rows with weight of each product that has any."""
        products = {
            label: rows[weights[rows] > 0]
            for label, rows in rows_by_product(table, self._by).items()
            if weights[rows].any()
        }
        if len(products) > MAX_PRODUCTS:
            raise InputError(
                f"by={self.by!r} gives {len(products):,} products, past the limit of "
                f"{MAX_PRODUCTS:,}. Group them, or leave the column to the base."
            )
        return products

    def _stages(self, X: Any, offset: ArrayLike | None) -> Iterator[ProductRows]:
        """Yield each product in X with its rows, their base rates and their spreads."""
        check_is_fitted(self, "multipliers_")
        table = read_features(self, X, reset=False)
        spreads, others = self._split(X, table)
        products = rows_by_product(table, self._by)
        if unseen := [label for label in products if label not in self.bases_]:
            raise InputError(
                f"Column {examples(self._by_names)} holds {examples(unseen)}, not seen "
                f"with weight in fit, where the products were {examples(self.bases_)}. "
                "Correct the labels, or fit on those products too."
            )
        offset = read_offset(offset, table.n_rows)
        for label, rows in products.items():
            own = (take_rows(others, rows), take_rows(offset, rows))
            base = base_rates(self.bases_[label], *own, len(rows))
            base = self._combination.join(base, self._base_balances[label]).clip(0, 1)
            yield ProductRows(label, rows, base, take_rows(spreads, rows))

    def _effects(
        self, label: Hashable, spreads: Any, prediction: Prediction
    ) -> FloatArray:
        """Return a product's balanced multipliers or additions at some spreads."""
        if self._reach is not None:
            warn_beyond(self._reach, all_numbers(spreads), as_table(spreads).names)
        found = prediction(self.multipliers_[label], spreads)
        return self._combination.join(found, self.balances_[label])

    def _apply(
        self, X: Any, offset: ArrayLike | None, prediction: Prediction | None
    ) -> tuple[FloatArray, FloatArray]:
        """Return the base rates, and the effects if any are asked for, in X's order."""
        parts = [
            (
                rows,
                base,
                self._effects(label, spreads, prediction) if prediction else base,
            )
            for label, rows, base, spreads in self._stages(X, offset)
        ]
        rows, base, effects = map(np.concatenate, zip(*parts, strict=True))
        order = rows.argsort()
        return base[order], effects[order]

    def _rates(
        self, X: Any, offset: ArrayLike | None, prediction: Prediction
    ) -> FloatArray:
        stages = self._apply(X, offset, prediction)
        return self._combination.rates(*stages)

    def predict(self, X: Any, offset: ArrayLike | None = None) -> FloatArray:
        """Return the base rate times the multiplier, or plus the addition.

        Parameters
        ----------
        X : frame or array of shape (n_rows, n_features)
        offset : array-like, default=None
            As in `fit`.
        """
        return self._rates(X, offset, predict_mean)

    def predict_base(self, X: Any, offset: ArrayLike | None = None) -> FloatArray:
        """Return the rate of stage one.

        Parameters
        ----------
        X : frame or array of shape (n_rows, n_features)
        offset : array-like, default=None
            As in `fit`.
        """
        return self._apply(X, offset, None)[0]

    def predict_multiplier(self, X: Any, offset: ArrayLike | None = None) -> FloatArray:
        """Return the multiplier or the addition, held to a rate within [0, 1].

        Parameters
        ----------
        X : frame or array of shape (n_rows, n_features)
        offset : array-like, default=None
            As in `fit`.
        """
        stages = self._apply(X, offset, predict_mean)
        return self._combination.within_bounds(*stages)

    @available_if(_multiplier_has("predict_quantile"))
    def predict_quantile(
        self, X: Any, q: ArrayLike, offset: ArrayLike | None = None
    ) -> FloatArray:
        """Return quantiles of the rate: shape (n,) for one level, else (n, len(q)).

        Parameters
        ----------
        X : frame or array of shape (n_rows, n_features)
        q : float or array-like
            The levels, strictly between 0 and 1.
        offset : array-like, default=None
            As in `fit`.
        """
        read_quantile_levels(q)
        return self._rates(
            X, offset, lambda model, spreads: model.predict_quantile(spreads, q)
        )

    @available_if(_multiplier_has("sample"))
    def sample(
        self,
        X: Any,
        n_draws: int | None = None,
        random_state: Any = None,
        *,
        offset: ArrayLike | None = None,
    ) -> FloatArray:
        """Draw rates, independently: shape (n,), or (n, n_draws) if it is given.

        Parameters
        ----------
        X : frame or array of shape (n_rows, n_features)
        n_draws : int, default=None
        random_state : int, RandomState or Generator, default=None
        offset : array-like, default=None
            As in `fit`.
        """
        rng = read_random_state(random_state)
        return self._rates(
            X,
            offset,
            lambda model, spreads: model.sample(spreads, n_draws, random_state=rng),
        )

    def project(
        self,
        X: Any,
        scenarios: Any,
        advance: Advance | None = None,
        *,
        amount: Any = None,
        sample: bool = False,
        random_state: Any = None,
        offset: Any = None,
        period: str | None = None,
        stress: Stress | str | None = None,
        own_drivers: str | None = None,
    ) -> Projection:
        """Run a book off under each scenario, with surrender as the only exit.

        Parameters
        ----------
        X : frame or array of shape (n_policies, n_features)
            The book in its first period. A frame needs no spread columns.
        scenarios : array-like of shape (n_scenarios, n_periods[, n_drivers]), or dict
            The drivers in the order of `spread`, or a dict of their paths by name. A
            period is that of the rates in `fit`.
        advance : dict, default=None
            How much each column grows in a period; those left out stand still. By
            default every duration and attained age grows, as in `assumptions.run_off`.
            For monthly rates by a "duration" in years, pass `{"duration": 1 / 12}`: a
            column of whole numbers moves by whole steps.
        amount : array-like or the name of a column of X, default=None
            Each row's number of policies, or its money. By default 1.
        sample : bool, default=False
            Draw the multiplier of each product in each period, in place of its mean.
        random_state : int, RandomState or Generator, default=None
        offset : array-like or callable, default=None
            As in `fit`, for every period. Or a function that returns it for the book
            as it stands in a period.
        period : {"year", "quarter", "month"}, default=None
            That of the rates, which tells how fast ages and policy years grow if there
            is no `advance`, and how a stress applies. By default a year, or the unit in
            a name such as "policy_month".
        stress : Stress or {"up", "down", "mass"}, default=None
            Applied to each row's rate, after the market's effect. Those who leave at
            once count in the first period.
        own_drivers : {"add", "multiply", "ignore"}, default=None
            Whether a scenario's values are added to each row's own drivers in X,
            multiply them, or replace them. By default they replace them, with a warning
            if the rows differ.

        Returns
        -------
        Projection
            With `in_force`, `surrenders` and `rate` by scenario and period.
        """
        check_is_fitted(self, "multipliers_")
        if sample and not hasattr(self, "sample"):
            raise InputError("sample=True needs a multiplier such as CopulaRegressor.")
        names = getattr(self, "feature_names_in_", None)
        drivers = [j if names is None else names[j] for j in self._spread]
        paths = read_scenarios(scenarios, drivers)
        n_scenarios, n_periods, _ = paths.shape
        amount, _ = look_up_columns(X, amount, None)
        stress, own = read_stress(stress), read_own_drivers(X, drivers, own_drivers)
        X = with_drivers(X, names, self._spread)
        table = read_features(self, X, reset=False)
        weights = read_weights(amount, table.n_rows, "amount")
        check_size(table.n_rows, n_periods, "rows")

        if stress:
            period = settle_period(period, [table.names[j] for j in self._others])
        clock = self._clock(table, advance, period, n_periods)
        if offset is None:
            clock = clock.keeping_anniversaries(
                table,
                self._longest_durations,
                n_periods,
                lambda rows, columns: self.predict_base(
                    replace_columns(take_rows(X, rows), columns)
                ),
            )
        # A stress goes by the year's rate, also where the projection ends within it.
        n_more = -n_periods % (12 // months(period)) if stress else 0
        base = self._later_bases(X, clock, offset, n_periods, n_more)
        rng = read_random_state(random_state)

        surrenders, in_force = np.zeros((2, n_scenarios, n_periods))
        for label, product in rows_by_product(table, self._by).items():
            state = rng.get_state(legacy=False)
            for rows, values in rows_by_drivers(paths, own, product, own_drivers):
                rng.set_state(state)  # all rows of a product share its draws
                spreads = values.reshape(-1, len(drivers))
                effects = self._effects(
                    label,
                    spreads
                    if names is None
                    else pd.DataFrame(spreads, columns=drivers),
                    _drawn_by(rng) if sample else predict_mean,
                )
                part = run_scenarios(
                    base[rows],
                    effects.reshape(n_scenarios, n_periods),
                    weights[rows],
                    self._combination,
                    stress,
                    period or "year",
                )
                surrenders += part.surrenders
                in_force += part.in_force
        return Projection(float(weights.sum()), surrenders, in_force)

    def _later_bases(
        self, X: Any, clock: Clock, offset: Any, n_periods: int, n_more: int
    ) -> FloatArray:
        """Return the base rates by row and period, and up to `n_more` periods after."""
        columns: list[FloatArray] = []
        try:
            for periods, book in later_books(X, clock, n_periods + n_more):
                own = offset(book) if callable(offset) else offset
                columns += [self.predict_base(book, own)] * len(periods)
        except InputError:  # the base may not know the durations after the end
            if len(columns) < n_periods:
                raise
        return np.column_stack(columns)

    def _clock(
        self, table: Table, advance: Advance | None, period: str | None, n_periods: int
    ) -> Clock:
        """Return the growth of the base's columns in a projection."""
        used = [table.names[j] for j in self._others]
        if advance is not None:
            return Clock.from_advance(table, used, advance)
        clock = Clock.from_names(
            table,
            used,
            settle_period(period, used),
            suspects=() if table.is_frame else used,
        )
        name, longest = next(reversed(self._longest_durations.items()), (None, 0.0))
        if clock.steps.get(name) == 1:
            is_settled = period == "year" or (period and named_unit(name))
            if n_periods > 4 * longest and not is_settled:
                message = (
                    f"{name!r} grows by 1 in each of {n_periods:,} periods, but "
                    f"reached only {longest:g} in fit. If it is in years and the "
                    f"periods are months, pass advance={{{name!r}: 1 / 12}}, and else "
                    f"{{{name!r}: 1}}."
                )
                warn(GuessWarning(message, name))
        return clock

    def rate_curve(
        self,
        X: Any,
        sample_weight: ArrayLike | None = None,
        *,
        product: Hashable = None,
        offset: ArrayLike | None = None,
    ) -> pd.DataFrame:
        """Return one product's rate at each of its spreads, for its mean base rate.

        Parameters
        ----------
        X, sample_weight, offset
            As in `fit`.
        product : label, default=None
            Needed if X holds several.

        Returns
        -------
        DataFrame
            Indexed by position in X: the spread columns, `rate` and `weight`.
        """
        stages = {stage.label: stage for stage in self._stages(X, offset)}
        chosen = choose_one(product, "product", list(stages))
        label, rows, base, spreads = stages[chosen]
        table = as_table(X)
        weights = read_weights(sample_weight, table.n_rows)[rows]
        usual = np.full(len(rows), np.average(base, weights=weights))
        rates = self._combination.rates(
            usual, self._effects(label, spreads, predict_mean)
        )
        values = np.column_stack(
            [dense_numbers(table, self._spread)[rows], rates, weights]
        )
        names = [table.names[j] for j in self._spread]
        return pd.DataFrame(values, rows, [*names, "rate", "weight"])

    def multiplier_data(
        self, X: Any, rate: ArrayLike, offset: ArrayLike | None = None
    ) -> dict[Hashable, pd.DataFrame]:
        """Return the data as stage two sees them.

        Parameters
        ----------
        X : frame or array of shape (n_rows, n_features)
        rate : array-like of shape (n_rows,)
        offset : array-like, default=None
            As in `fit`.

        Returns
        -------
        dict
            Maps each product in X to a frame, indexed by position in X: the spread
            columns, and last `multiplier`, the observed rate over the base rate, or
            less it.
        """
        stages = list(self._stages(X, offset))
        table = read_features(self, X, reset=False)
        rates = read_rates(rate, table.n_rows)
        spreads = dense_numbers(table, self._spread)
        names = [*(table.names[j] for j in self._spread), "multiplier"]
        frames = {}
        for label, rows, base, _ in stages:
            kept, multiples = self._combination.observed(rates[rows], base)
            values = np.column_stack([spreads[rows[kept]], multiples])
            frames[label] = pd.DataFrame(values, rows[kept], names)
        return frames

    @available_if(_multiplier_has("summary"))
    def summary(self) -> pd.DataFrame:
        """Return the summaries of the multipliers, product by product."""
        check_is_fitted(self, "multipliers_")
        tables = {label: model.summary() for label, model in self.multipliers_.items()}
        if not self._by:
            return tables.popitem()[1]
        return pd.concat(tables, names=self._by_names)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        stages = [stage for stage in (self.base, self.multiplier) if stage is not None]
        tags.input_tags.sparse = all(get_tags(s).input_tags.sparse for s in stages)
        return tags
