"""What a book of policies pays out: exact moments, and observed against fitted."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._inputs import (
    FloatArray,
    IntArray,
    as_table,
    check_option,
    look_up_columns,
    read_by,
    read_numbers,
    read_paid,
    read_weights,
    warn_of_part_events,
)
from ._distribution import Inflated
from ._outcomes import OUTCOMES

QUANTITIES = ("surrenders", "withdrawals", "withdrawn", "cash_flow")
TOTAL = "(total)"


class Book(NamedTuple):
    """Each policy's amount and group. `labels` is None without groups."""

    amount: FloatArray
    group: IntArray
    labels: pd.Index | None

    @property
    def n_groups(self) -> int:
        return 1 if self.labels is None else len(self.labels)

    def add_up(self, values: Any) -> FloatArray:
        """Sum each row of values over the policies of each group."""
        return np.column_stack([np.bincount(self.group, row) for row in values])


def read_book(amount: Any, by: Any, n_rows: int, X: Any = None) -> Book:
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
        [TOTAL] * with_total + list(labels), tupleize_cols=False, dtype=object
    )
    name = ", ".join(str(each) for each in labels.names if each is not None) or "group"
    stacked = pd.concat(tables)
    stacked.index = pd.MultiIndex.from_product(
        [groups, tables[0].index], names=[name, tables[0].index.name]
    )
    return stacked


def exact_moments(law: Inflated, book: Book) -> pd.DataFrame:
    """Return the mean and variance of each quantity, for independent policies."""
    none, s, w, mu = law.no_event, law.surrender, law.withdrawal, law.mean_fraction
    spread = w * mu * (1 - mu) / (1 + law.a + law.b)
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


def _quantities(surrender: Any, withdrawal: Any, part: Any, amount: Any) -> FloatArray:
    return np.array([surrender, withdrawal, amount * part, amount * (surrender + part)])


def observed_vs_fitted(
    y: ArrayLike,
    components: pd.DataFrame,
    *,
    amount: ArrayLike | None = None,
    by: Any = None,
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
    book, weights = (
        read_book(amount, by, len(s)),
        read_weights(exposure, len(s), "exposure"),
    )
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
