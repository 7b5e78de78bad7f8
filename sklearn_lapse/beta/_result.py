"""What a book of policies pays out: as simulated, exactly, and as observed."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._inputs import (
    FloatArray,
    IntArray,
    Mask,
    as_table,
    check_option,
    look_up_columns,
    read_by,
    read_numbers,
    read_paid,
    read_quantile_levels,
    read_weights,
    warn_of_part_events,
)
from .._typing import Grouping, MatrixLike
from ..exceptions import InputError
from ._distribution import OUTCOMES, InflatedBeta

QUANTITIES = ("surrenders", "withdrawals", "withdrawn", "cash_flow")
TOTAL = "(total)"


@dataclass(frozen=True, eq=False, repr=False)
class CashFlowSimulation:
    """The result of `ZeroOneInflatedBeta.simulate`.

    Its four quantities are the numbers of `surrenders` and `withdrawals`, the
    amount `withdrawn`, and the `cash_flow` of both together.

    Parameters
    ----------
    draws : ndarray of shape (n_groups, n_draws, 4)
    groups : Index or None
        The labels of the groups, if `by` was given.
    """

    draws: FloatArray
    groups: pd.Index | None = None

    def __repr__(self) -> str:
        n_groups, n_draws, _ = self.draws.shape
        return f"CashFlowSimulation(n_groups={n_groups}, n_draws={n_draws})"

    @property
    def total(self) -> pd.DataFrame:
        """The whole book: a row for each draw, and a column for each quantity."""
        return _draws_frame(self.draws.sum(axis=0))

    @property
    def by_group(self) -> pd.DataFrame:
        """As `total`, with a row for each group and draw."""
        if self.groups is None:
            raise InputError("This simulation has no groups. Pass by= to simulate.")
        tables = [_draws_frame(own) for own in self.draws]
        return stack_groups(tables, self.groups, with_total=False)

    def summary(
        self, q: ArrayLike = (0.05, 0.95), *, risk_level: ArrayLike = 0.995
    ) -> pd.DataFrame:
        """Return moments, quantiles, value at risk and tail value at risk.

        Parameters
        ----------
        q : float or array-like, default=(0.05, 0.95)
            The levels of the quantiles.
        risk_level : float or array-like, default=0.995
            The levels of VaR, the upper quantile, and of TVaR, the mean of the
            worst 1 - `risk_level` of the draws. Neither is net of the mean.

        Returns
        -------
        DataFrame
            A column for each quantity, and a row for each statistic. With groups,
            an outer index holds "(total)" and then each group.
        """
        levels = read_quantile_levels(q)
        risk_levels = read_quantile_levels(risk_level)
        groups = [] if self.groups is None else list(self.draws)
        tables = [
            _describe(own, levels, risk_levels)
            for own in [self.draws.sum(axis=0), *groups]
        ]
        return stack_groups(tables, self.groups)


def _draws_frame(draws: FloatArray) -> pd.DataFrame:
    """Return a row per draw and a column per quantity, with whole counts."""
    frame = pd.DataFrame(draws, columns=QUANTITIES).rename_axis("draw")
    return frame.astype(dict.fromkeys(["surrenders", "withdrawals"], np.int64))


def _describe(
    draws: FloatArray, q: FloatArray, risk_levels: FloatArray
) -> pd.DataFrame:
    """Return the statistics of `summary`, for one group or for the total."""

    def quantile(level: float) -> FloatArray:
        return np.quantile(draws, level, axis=0, method="inverted_cdf")

    frame = pd.DataFrame(draws)
    rows = {
        "mean": frame.mean(),
        "median": frame.median(),
        "mode": [_mode(column) for column in draws.T],
        "std": frame.std(),
        "cv": frame.std() / frame.mean(),
        "excess kurtosis": frame.kurt(),
        "skewness": frame.skew(),
        "min": frame.min(),
        **{f"{100 * level:g}%": quantile(level) for level in q},
        "max": frame.max(),
    }
    for level in risk_levels:
        at_risk = quantile(level)
        excess = np.maximum(draws - at_risk, 0).mean(axis=0)
        rows[f"VaR {100 * level:g}%"] = at_risk
        rows[f"TVaR {100 * level:g}%"] = at_risk + excess / (1 - level)
    index = pd.Index(list(rows), name="statistic")
    return pd.DataFrame(np.array(list(rows.values())), index, QUANTITIES)


def _mode(values: FloatArray) -> float:
    """Return the most frequent value or, if few repeat, the fullest bin's median."""
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) <= max(1, len(values) / 2):
        return float(distinct[counts.argmax()])
    edges = np.linspace(distinct[0], distinct[-1], int(2 * len(values) ** (1 / 3)) + 1)
    bins = np.digitize(values, edges[1:-1])
    return float(np.median(values[bins == np.bincount(bins).argmax()]))


class Book(NamedTuple):
    """The amount and the group of each policy. `labels` is None without groups."""

    amount: FloatArray
    group: IntArray
    labels: pd.Index | None

    @property
    def n_groups(self) -> int:
        return 1 if self.labels is None else len(self.labels)

    def add_up(self, values: Iterable[FloatArray]) -> FloatArray:
        """Sum each row of values over the policies of each group."""
        return np.column_stack([np.bincount(self.group, row) for row in values])


def read_book(
    amount: Hashable | ArrayLike, by: Grouping, n_rows: int, X: MatrixLike | None = None
) -> Book:
    """Read amounts and groups, which may name columns of X."""
    if X is not None:
        amount, by = look_up_columns(X, amount, by)
    if amount is None:
        amount = np.ones(n_rows)
    amount = read_numbers(amount, "amount", n_rows, non_negative=True)
    group, labels = read_by(by, n_rows)
    return Book(amount, group, None if by is None else labels)


def stack_groups(
    tables: list[pd.DataFrame], labels: pd.Index | None, *, with_total: bool = True
) -> pd.DataFrame:
    """Join the table of the total and those of the groups under an outer index."""
    if labels is None:
        return tables[0]
    groups = pd.Index(
        [TOTAL, *labels] if with_total else list(labels),
        tupleize_cols=False,
        dtype=object,
    )
    name = ", ".join(str(each) for each in labels.names if each is not None) or "group"
    stacked = pd.concat(tables)
    stacked.index = pd.MultiIndex.from_product(
        [groups, tables[0].index], names=[name, tables[0].index.name]
    )
    return stacked


def exact_moments(distribution: InflatedBeta, book: Book) -> pd.DataFrame:
    """Return the mean and variance of each quantity, for independent policies."""
    none = distribution.no_event
    s = distribution.surrender
    w = distribution.withdrawal
    mu = distribution.mean_fraction
    spread = w * mu * (1 - mu) / (1 + distribution.a + distribution.b)
    # Sums of squared gaps between outcomes, which rounding cannot make negative.
    variances = [
        s * (none + w),
        w * (none + s),
        book.amount**2 * (spread + w * (none + s) * mu**2),
        book.amount**2 * (spread + none * s + none * w * mu**2 + s * w * (1 - mu) ** 2),
    ]
    means = _quantities(s, w, w * mu, book.amount)
    sums = np.stack([book.add_up(means), book.add_up(variances)], axis=1)
    index = pd.Index(["mean", "variance", "std"], name="statistic")
    tables = [
        pd.DataFrame([mean, variance, np.sqrt(variance)], index, QUANTITIES)
        for mean, variance in [sums.sum(axis=0), *sums]
    ]
    return stack_groups(tables, book.labels)


def _quantities(
    surrender: FloatArray | Mask,
    withdrawal: FloatArray | Mask,
    withdrawn: FloatArray,
    amount: FloatArray,
) -> FloatArray:
    """Return a row for each of `QUANTITIES`. `withdrawn` is a share of `amount`."""
    return np.array(
        [surrender, withdrawal, amount * withdrawn, amount * (surrender + withdrawn)]
    )


def observed_vs_fitted(
    y: ArrayLike,
    components: pd.DataFrame,
    *,
    amount: ArrayLike | None = None,
    by: Grouping | None = None,
    exposure: ArrayLike | None = None,
    counts: bool = False,
) -> pd.DataFrame:
    """Compare the counts and amounts that were paid with those that were predicted.

    Parameters
    ----------
    y : array-like of shape (n_rows,)
        The fraction paid: 0 for no event, 1 for a surrender, else a withdrawal.
    components : DataFrame
        The result of `ZeroOneInflatedBeta.predict_components`.
    amount : array-like of shape (n_rows,), default=None
        What a surrender of each policy would pay, by default 1.
    by : array-like, frame or list of columns, default=None
        What to group the rows by. Missing values form a group.
    exposure : array-like of shape (n_rows,), default=None
        The time at risk of each row.
    counts : bool, default=False
        Count each row's event in full, as `fit` does with `exposure`. If False, the
        exposure weights the event too, as `sample_weight` does.

    Returns
    -------
    DataFrame
        A row per group. Under each of "surrenders", "withdrawals", "withdrawn" and
        "cash_flow" stand the columns `exposure`, `observed`, `fitted` and
        `difference`, which is fitted / observed - 1.

    Examples
    --------
    >>> from sklearn_lapse.beta import observed_vs_fitted
    >>> import pandas as pd
    >>> fitted = {"surrender": 0.25, "withdrawal": 0.25, "mean_fraction": 0.8}
    >>> components = pd.DataFrame(fitted, index=range(4))
    >>> observed_vs_fitted([0, 0, 0.5, 1], components)["cash_flow"]
           exposure  observed  fitted  difference
    total       4.0       1.5     1.8         0.2
    """
    table = as_table(components)
    s, w, mu = (
        table.number_column(table.position(name, "observed_vs_fitted"))
        for name in ("surrender", "withdrawal", "mean_fraction")
    )
    paid = read_paid(y, len(s))
    book = read_book(amount, by, len(s))
    weights = read_weights(exposure, len(s), "exposure")
    is_partial = (paid > 0) & (paid < 1)
    check_option(counts, "counts", (True, False))
    if not counts:
        kinds = np.array(OUTCOMES)
        outcomes = np.select([paid == 1, is_partial], [1, 2], 0)
        warn_of_part_events(kinds, outcomes, weights, 0, remedy="Pass counts=True")
    observed = _quantities(paid == 1, is_partial, paid * is_partial, book.amount)
    observed = observed if counts else observed * weights
    fitted = _quantities(s, w, w * mu, book.amount) * weights
    index = pd.Index(["total"]) if book.labels is None else book.labels
    tables = {}
    for name, *pair in zip(QUANTITIES, observed, fitted, strict=True):
        sums = book.add_up([weights, *pair])
        own = pd.DataFrame(sums, index, ["exposure", "observed", "fitted"])
        tables[name] = own.assign(difference=own["fitted"] / own["observed"] - 1)
    return pd.concat(tables, axis=1)
