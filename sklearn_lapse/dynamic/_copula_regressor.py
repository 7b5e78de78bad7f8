"""Regression through margins and a copula."""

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
    warn,
)
from .._meta import OwnEstimatorMixin, all_or_nothing
from ._conditional import interpolate_mean, means, quantiles, tabulate_mean
from ._copula_selection import read_families
from ._copulas import INDEPENDENCE
from ._kendall import kendall_test
from ._margin_selection import read_margins, select_margin
from ._rows import dense_numbers, distinct_rows
from ._vine import select_vine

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
        such as `("clayton", 180)` for one.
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
    copula_ : object
        Has `family`, `rotation`, `parameters`, `tau` and `pdf(u, v)`.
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

    def __init__(
        self,
        *,
        family: Any = "auto",
        margins: Any = "auto",
        criterion: str = "aic",
        mean: str = "exact",
    ) -> None:
        self.family = family
        self.margins = margins
        self.criterion = criterion
        self.mean = mean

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
        candidates = read_families(self.family)
        table = read_features(self, X, reset=True)
        rows, weights = _read_rows(table, y, sample_weight)
        response, drivers = rows[:, 0], rows[:, 1:]

        self._fit_margins(table, rows, weights)
        margin = self.response_margin_
        self._vine, records = select_vine(
            np.array([margin.cdf_left(response), margin.cdf(response)]),
            self._probabilities(drivers),
            weights,
            candidates,
            self.criterion,
        )
        # On the data themselves, since a margin ties the values far in its tails.
        leading = records[0]["driver"]
        tau, pvalue = kendall_test(response, drivers[:, leading], weights)
        for record in records:
            if record["variable"] is None and record["driver"] == leading:
                record.update(empirical_tau=tau, pvalue=pvalue)
        self._describe(records, list(table.names))

        self._mean, self._mean_table = self.mean, None
        if len(self._vine.order) == 1:
            self._mean_table = tabulate_mean(margin, self._vine, self.mean)
        return self

    def _fit_margins(self, table: Table, rows: FloatArray, weights: FloatArray) -> None:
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

    def _describe(self, records: list[dict[str, Any]], names: list[Any]) -> None:
        first, vine = records[0], self._vine
        self.leading_feature_ = first["driver"]
        is_linked = vine.order[:1] == [self.leading_feature_]
        self.copula_ = vine.links[0] if is_linked else INDEPENDENCE
        self.family_, self.rotation_ = first["family"], first["rotation"]
        self.tau_, self.empirical_tau_ = first["tau"], first["empirical_tau"]
        self.independence_pvalue_ = first["pvalue"]
        self._names, self._records = names, records

    def _probabilities(self, drivers: FloatArray) -> FloatArray:
        pairs = zip(self.feature_margins_, drivers.T, strict=True)
        return np.column_stack([margin.cdf(column) for margin, column in pairs])

    def _roots(self, X: Any) -> FloatArray:
        check_is_fitted(self, "copula_")
        table = read_features(self, X, reset=False)
        drivers = dense_numbers(table, list(range(self.n_features_in_)))
        return self._vine.roots(self._probabilities(drivers))

    def predict(self, X: Any) -> FloatArray:
        """Return the conditional mean of each row."""
        roots = self._roots(X)
        if self._mean_table is not None:
            return interpolate_mean(self._mean_table, roots[:, 0])
        # Scenarios repeat for every policy, and an independent model has one mean.
        distinct, index = np.unique(roots, axis=0, return_inverse=True)
        found = means(self.response_margin_, self._vine, distinct, self._mean)
        return found[index.ravel()]

    def predict_quantile(self, X: Any, q: ArrayLike) -> FloatArray:
        """Return conditional quantiles: shape (n,) for one level, else (n, len(q))."""
        roots = self._roots(X)
        levels, index = np.unique(read_quantile_levels(q), return_inverse=True)
        found = quantiles(self.response_margin_, self._vine, roots, levels)
        # Numerical inversion could otherwise swap levels that nearly coincide.
        np.maximum.accumulate(found, axis=1, out=found)
        return found[:, index] if np.ndim(q) else found[:, 0]

    def sample(
        self, X: Any, n_draws: int | None = None, random_state: Any = None
    ) -> FloatArray:
        """Draw responses, independently: shape (n,), or (n, n_draws) if it is given."""
        roots = self._roots(X)
        if n_draws is not None:
            check_number(n_draws, "n_draws", 1, integer=True)
        levels = read_random_state(random_state).random((len(roots), n_draws or 1))
        draws = quantiles(self.response_margin_, self._vine, roots, levels)
        return draws[:, 0] if n_draws is None else draws

    def summary(self) -> pd.DataFrame:
        """Return the copula that joins each driver to the response.

        Returns
        -------
        DataFrame
            A row per driver, in the order of the vine. Columns `family`, `rotation`,
            `theta_1`, `theta_2`, `tau`, `empirical_tau`, `pvalue` and `loglik`. With
            several drivers, each row is conditional on those in the column `given`.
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
    table: Table, y: Any, sample_weight: Any
) -> tuple[FloatArray, FloatArray]:
    """Return the distinct rows, with the response first, and their weights."""
    n_drivers = len(table.names)
    if n_drivers > MAX_DRIVERS:
        raise ValueError(
            f"X has {n_drivers:,} columns, past the limit of {MAX_DRIVERS} drivers. "
            "Keep the market series, and leave the rest to the base of a "
            "DynamicLapseRegressor."
        )
    drivers = dense_numbers(table, list(range(n_drivers)))
    response = read_response(y, table.n_rows)
    weights = read_weights(sample_weight, table.n_rows)
    n_counted = np.count_nonzero(weights)
    if n_counted == 1:
        raise ValueError("A copula cannot be fitted to 1 sample. Pass more rows.")
    if weights.sum() < min(10, n_counted / 4):
        warn(
            f"sample_weight sums to {weights.sum():.3g} over {n_counted:,} rows, and "
            "counts as that few observations. Divide it by its mean.",
        )
    return distinct_rows(np.column_stack([response, drivers]), weights)
