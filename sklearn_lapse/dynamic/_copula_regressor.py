"""Regression through margins and a copula."""

from collections.abc import Hashable
from functools import reduce
from itertools import chain
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._inputs import (
    FloatArray,
    Table,
    check_number,
    check_option,
    read_features,
    read_quantile_levels,
    read_random_state,
    read_response,
    read_weights,
)
from .._messages import warn
from .._meta import OwnEstimatorMixin, all_or_nothing
from ..exceptions import FitWarning, InputError
from ._conditional import interpolate_mean, means_of_many, quantiles, tabulate_mean
from ._copulas import INDEPENDENCE, Copula, check_parameters
from ._dependence import (
    Dependence,
    kendall_test,
    measure_dependence,
    warn_of_time_order,
)
from ._margins import clip_probabilities, read_margin, read_margins, select_margin
from ._rows import dense_numbers, distinct_rows, measure_reach, warn_beyond
from ._vine import (
    Vine,
    describe_copula,
    plausible_members,
    read_families,
    read_members,
    select_vine,
)

MAX_DRIVERS = 50

_SUMMARY = ["given", "family", "rotation", "theta_1", "theta_2", "tau"]
_SUMMARY += ["empirical_tau", "pvalue", "loglik"]


class CopulaRegressor(OwnEstimatorMixin, RegressorMixin, BaseEstimator):
    """The whole distribution of a response given its drivers, through a copula.

    Fits a margin to each variable, and then a copula to their probabilities. With
    margins G1 and G2 and the copula's h-function h, the quantile at level a is
    G1^-1(h^-1(a | G2(x))). Zeros in the response are an atom. Several drivers are
    joined by a vine.

    Parameters
    ----------
    family : str, (str, int) or list of these, default="auto"
        The copulas to choose among: "independence", "gaussian", "student",
        "clayton", "gumbel", "frank", "joe", "bb1", "bb6", "bb7", "bb8", "tawn1" and
        "tawn2", or "auto" for all. A name stands for all its rotations, and a pair
        such as `("clayton", 180)` for one. "average" averages the quantiles of the
        Gaussian, Frank, Gumbel and Clayton fits, leaving out those that the data
        refute. It is steadier on few rows, but there it can flatten the response to a
        shock: by 9% on 132 simulated months, where "auto" did by 3%.
    margins : str, list or dict, default="auto"
        "normal", "gamma", "lognormal", "weibull", "kernel", or "auto" to choose
        among the first four. One name serves all variables. A list gives the
        response's, then one for all columns or one for each. A dict maps columns,
        and "y" for the response, and leaves the others at "auto".
    criterion : {"aic", "bic"}, default="aic"
        Chooses the margins and the copulas.
    mean : {"exact", "plug-in"}, default="exact"
        What `predict` returns: the conditional mean, or G1^-1(E[U | x]), which
        falls short of it for a response skewed to the right.
    time_ordered : bool, default=None
        If True, the rows are in time order, and each run of rows with equal drivers is
        one period. The test of independence and the choice of family then count the
        periods for what they are worth. None warns if the rows look like such a series.

    Attributes
    ----------
    family_ : str
    rotation_ : int
    tau_ : float
        Kendall's tau of the copula.
    empirical_tau_ : float
        Kendall's tau-b of the data.
    independence_pvalue_ : float
        Two-sided, from `empirical_tau_`.
    effective_size_ : float
        The number of independent observations that the test and the choice assume.
    copula_ : object
        Has `family`, `rotation`, `parameters`, `tau` and `pdf(u, v)`. Of an average,
        it is the member that fits best, as in `rotation_` and `tau_`.
    leading_feature_ : int
        The position of the driver with the largest absolute tau, which the
        attributes above describe. `summary` describes every driver.
    response_margin_ : object
        Has `family`, `parameters`, `zero_share`, `pdf`, `cdf` and `ppf`.
    feature_margins_ : list
        The same for each column.
    selection_table_ : DataFrame
        Every candidate copula, from the best down within each pair of variables.
    margin_table_ : DataFrame
        Every candidate margin.
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features,)

    See Also
    --------
    DynamicLapseRegressor : Uses this as the multiplier of a base rate.

    Examples
    --------
    >>> from sklearn_lapse import CopulaRegressor
    >>> from sklearn_lapse.datasets import make_dynamic_lapse
    >>> book = make_dynamic_lapse(2000, products=["whole life"], random_state=0)
    >>> spread = book.data[["spread"]].to_numpy()
    >>> model = CopulaRegressor(criterion="bic").fit(spread, book.multiplier)
    >>> model.family_, model.rotation_, model.response_margin_.family
    ('clayton', 180, 'lognormal')
    >>> model.predict_quantile([[-0.01], [0.03]], [0.025, 0.975]).round(1)
    array([[0.5, 1.5],
           [0.6, 2.4]])
    """

    _reach: FloatArray | None

    def __init__(
        self,
        *,
        family: Any = "auto",
        margins: Any = "auto",
        criterion: str = "aic",
        mean: str = "exact",
        time_ordered: bool | None = None,
    ) -> None:
        self.family = family
        self.margins = margins
        self.criterion = criterion
        self.mean = mean
        self.time_ordered = time_ordered

    @classmethod
    def from_parameters(
        cls,
        family: Any,
        parameters: ArrayLike,
        *,
        response: tuple[str, ArrayLike],
        driver: tuple[str, ArrayLike],
        zero_share: float = 0.0,
    ) -> Self:
        """Return the model of one driver that a paper or a report states.

        Parameters
        ----------
        family : str or (str, int)
            A name, with a rotation unless that is 0.
        parameters : array-like
            `theta_1`, and `theta_2` if the family has it.
        response, driver : (str, array-like)
            Each margin's name and parameters, as in `margin_table_`.
        zero_share : float, default=0.0
            The probability of a response of exactly 0.
        """
        name, rotation = read_families(family)[0]
        check_number(zero_share, "zero_share", 0, 1)
        copula = Copula(name, check_parameters(name, parameters), rotation)
        model = cls(family=(name, rotation), margins=(response[0], driver[0]))
        model.response_margin_ = read_margin(*response, zero_share)
        model.feature_margins_ = [read_margin(*driver)]
        model.n_features_in_ = 1
        record = {"variable": None, "driver": 0, "given": (), "selected": True}
        unknown = dict.fromkeys(["empirical_tau", "pvalue", "loglik"], np.nan)
        model._margin_records = []
        model._reach = None
        model._store_vines(
            [Vine([0], [copula], {})],
            [[record | describe_copula(copula) | unknown]],
            ["x0"],
        )
        return model

    @all_or_nothing
    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the margins, and then the copulas.

        Parameters
        ----------
        X : frame or array of shape (n_rows, n_drivers)
            Numbers.
        y : array-like of shape (n_rows,)
        sample_weight : array-like of shape (n_rows,), default=None
            Weight 2 equals the row twice, so the criterion and the test of
            independence take the total weight as the number of observations.
        """
        check_option(self.criterion, "criterion", ("aic", "bic"))
        check_option(self.mean, "mean", ("exact", "plug-in"))
        check_option(self.time_ordered, "time_ordered", (None, True, False))
        members = read_members(self.family)
        table = read_features(self, X, reset=True)
        rows, weights = _read_rows(table, y, sample_weight)
        dependence = Dependence()
        if self.time_ordered is not False:
            dependence = measure_dependence(rows[:, 0], rows[:, 1:], weights)
        rows, weights = distinct_rows(rows, weights)
        response, drivers = rows[:, 0], rows[:, 1:]
        self._reach = measure_reach(drivers, weights)
        if self.time_ordered:
            weights = weights / dependence.within
        self._fit_margins(table, rows, weights)
        if self.time_ordered:
            weights = weights / dependence.between
        self.effective_size_ = float(weights.sum())

        margin = self.response_margin_
        data = (
            np.array([margin.cdf_left(response), margin.cdf(response)]),
            self._probabilities(drivers),
            weights,
        )
        fits = [
            select_vine(*data, candidates, self.criterion) for candidates in members
        ]
        fits.sort(key=lambda fit: fit.records[0][self.criterion])
        fits = plausible_members(fits, weights)
        vines = [fit.vine for fit in fits]
        records = [fit.records for fit in fits]
        # On the data themselves, since a margin ties the values far in its tails.
        leading = records[0][0]["driver"]
        tau, pvalue = kendall_test(response, drivers[:, leading], weights)
        for record in chain(*records):
            if record["variable"] is None and record["driver"] == leading:
                record.update(empirical_tau=tau, pvalue=pvalue)
        self._store_vines(vines, records, list(table.names))
        if self.time_ordered is None:
            warn_of_time_order(dependence, pvalue)
        return self

    def _fit_margins(self, table: Table, rows: FloatArray, weights: FloatArray) -> None:
        """Choose and fit the margin of the response, and of each driver."""
        margins, records = [], []
        for j, choice in enumerate(read_margins(self.margins, table)):
            label = table.describe(j - 1) if j else "y"
            margin, found = select_margin(
                rows[:, j], weights, choice, self.criterion, label, atom=j == 0
            )
            margins.append(margin)
            name = table.names[j - 1] if j else "y"
            records += [{"variable": name} | record for record in found]
        self.response_margin_, *self.feature_margins_ = margins
        self._margin_records = records

    def _store_vines(
        self,
        vines: list[Vine],
        records: list[list[dict[str, Any]]],
        names: list[Hashable],
    ) -> None:
        """Store the vines whose quantiles are averaged, the best first."""
        first, vine = records[0][0], vines[0]
        self.leading_feature_ = first["driver"]
        is_linked = vine.order[:1] == [self.leading_feature_]
        self.copula_ = vine.links[0] if is_linked else INDEPENDENCE
        self.family_ = "average" if self.family == "average" else first["family"]
        self.rotation_ = first["rotation"]
        self.tau_, self.empirical_tau_ = first["tau"], first["empirical_tau"]
        self.independence_pvalue_ = first["pvalue"]
        self._names = names
        self._records = list(chain(*records))
        self._vines = vines
        self._mean = self.mean
        self._mean_tables = [
            tabulate_mean(self.response_margin_, each, self.mean)
            if len(each.order) == 1
            else None
            for each in vines
        ]

    def _upgrade(self, state: dict[str, Any]) -> dict[str, Any]:
        """Give a stored model the attributes that were added since."""
        if "_vine" in state:
            vines, tables = [state.pop("_vine")], [state.pop("_mean_table")]
            state |= {"_vines": vines, "_mean_tables": tables, "_reach": None}
        return {"time_ordered": None} | state

    def _probabilities(self, drivers: FloatArray) -> FloatArray:
        """Return each driver's value as a probability under its margin."""
        pairs = zip(self.feature_margins_, drivers.T, strict=True)
        return np.column_stack([margin.cdf(column) for margin, column in pairs])

    def _read_drivers(self, X: Any) -> FloatArray:
        """Return the drivers' probabilities."""
        check_is_fitted(self, "copula_")
        is_given = not self._margin_records  # so it knows no names
        table = read_features(self, np.asarray(X) if is_given else X, reset=False)
        drivers = dense_numbers(table, list(range(self.n_features_in_)))
        v = self._probabilities(drivers)
        warn_beyond(self._reach, drivers, table.names, v, clip_probabilities(v) != v)
        return v

    def _quantiles(self, v: FloatArray, levels: FloatArray) -> FloatArray:
        """Return the conditional quantiles, averaged over the vines."""
        margin, vines = self.response_margin_, self._vines
        found = (quantiles(margin, vine, vine.roots(v), levels) for vine in vines)
        return reduce(np.add, found) / len(vines)

    def predict(self, X: Any) -> FloatArray:
        """Return the conditional mean of each row.

        Parameters
        ----------
        X : frame or array of shape (n_rows, n_features)
        """
        v = self._read_drivers(X)
        margin = self.response_margin_
        found = (
            means_of_many(margin, vine, vine.roots(v), self._mean)
            if table is None
            else interpolate_mean(table, vine.roots(v)[:, 0])
            for vine, table in zip(self._vines, self._mean_tables, strict=True)
        )
        return reduce(np.add, found) / len(self._vines)

    def predict_quantile(self, X: Any, q: ArrayLike) -> FloatArray:
        """Return conditional quantiles: shape (n,) for one level, else (n, len(q)).

        Parameters
        ----------
        X : frame or array of shape (n_rows, n_features)
        q : float or array-like
            The levels, strictly between 0 and 1.
        """
        v = self._read_drivers(X)
        levels, index = np.unique(read_quantile_levels(q), return_inverse=True)
        found = self._quantiles(v, levels)
        # Numerical inversion could otherwise swap levels that nearly coincide.
        np.maximum.accumulate(found, axis=1, out=found)
        return found[:, index] if np.ndim(q) else found[:, 0]

    def sample(
        self, X: Any, n_draws: int | None = None, random_state: Any = None
    ) -> FloatArray:
        """Draw responses, independently: shape (n,), or (n, n_draws) if it is given.

        Parameters
        ----------
        X : frame or array of shape (n_rows, n_features)
        n_draws : int, default=None
        random_state : int, RandomState or Generator, default=None
        """
        v = self._read_drivers(X)
        if n_draws is not None:
            check_number(n_draws, "n_draws", 1, integer=True)
        levels = read_random_state(random_state).random((len(v), n_draws or 1))
        draws = self._quantiles(v, levels)
        return draws[:, 0] if n_draws is None else draws

    def summary(self) -> pd.DataFrame:
        """Return the copula that joins each driver to the response.

        Returns
        -------
        DataFrame
            A row per driver, in the order of the vine. Columns `family`, `rotation`,
            `theta_1`, `theta_2`, `tau`, `empirical_tau`, `pvalue` and `loglik`. With
            several drivers, each row is conditional on those in the column `given`.
            An average has these rows for each of its members.
        """
        table = self._copula_table()
        to_response = [record["variable"] is None for record in self._records]
        chosen = table[table["selected"] & np.array(to_response)].set_index("driver")
        return chosen[_SUMMARY if self.n_features_in_ > 1 else _SUMMARY[1:]]

    @property
    def selection_table_(self) -> pd.DataFrame:
        return self._copula_table().drop(columns=["empirical_tau", "pvalue"])

    @property
    def margin_table_(self) -> pd.DataFrame:
        check_is_fitted(self, "copula_")
        return pd.DataFrame(self._margin_records)

    def _copula_table(self) -> pd.DataFrame:
        """Return the record of every candidate, with the variables by name."""
        check_is_fitted(self, "copula_")
        name = {None: "y"} | dict(enumerate(self._names))
        return pd.DataFrame(
            record
            | {role: name[record[role]] for role in ("variable", "driver")}
            | {"given": ", ".join(str(name[j]) for j in record["given"])}
            for record in self._records
        )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


def _read_rows(
    table: Table, y: ArrayLike, sample_weight: ArrayLike | None
) -> tuple[FloatArray, FloatArray]:
    """Return the rows that have weight, with the response first, and their weights."""
    n_drivers = len(table.names)
    if n_drivers > MAX_DRIVERS:
        raise InputError(
            f"X has {n_drivers:,} columns, past the limit of {MAX_DRIVERS} drivers. "
            "Keep the market series, and leave the rest to the base of a "
            "DynamicLapseRegressor."
        )
    drivers = dense_numbers(table, list(range(n_drivers)))
    response = read_response(y, table.n_rows)
    weights = read_weights(sample_weight, table.n_rows)
    n_counted = np.count_nonzero(weights)
    if n_counted == 1:
        raise InputError("A copula cannot be fitted to 1 sample. Pass more rows.")
    if weights.sum() < min(10, n_counted / 4):
        warn(
            f"sample_weight sums to {weights.sum():.3g} over {n_counted:,} rows, and "
            "counts as that few observations. Divide it by its mean.",
            FitWarning,
        )
    return np.column_stack([response, drivers])[weights > 0], weights[weights > 0]
