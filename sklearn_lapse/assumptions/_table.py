"""A table of rates by any keys."""

import copy
import math
from collections.abc import Hashable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import logit
from sklearn.base import BaseEstimator

from .._files import Dialect
from .._inputs import (
    FloatArray,
    check_fractions,
    check_option,
    read_frame,
    read_numbers,
)
from .._messages import worded
from .._time import compound, months
from ..exceptions import InputError, InputTypeError
from ._alignment import compare_tables
from ._blending import blend_rates, read_experience
from ._contents import (
    Contents,
    find_cycle,
    implied_unit,
    recount,
    spell_out_durations,
)
from ._formats import (
    LAYOUTS,
    extend_for,
    from_grid,
    lay_out,
    read_file,
    to_grid,
    write_file,
)
from ._keys import Key, as_names, find_duration
from ._lookup import key_columns, name_cell, read_rows, require_cells
from ._stresses import Stress, stress_by_policy_year, stress_cells
from ._tabulating import tabulate


class RateTable:
    """The probability of an exit within a period, for each combination of some keys.

    A table never changes: its methods return new ones. Looking up a cell that it lacks
    is an error, except that the last duration holds for ever. Durations in months or
    quarters repeat their last whole year.

    Parameters
    ----------
    frame : pandas or polars frame
        A row per cell. For a grid, see `from_grid`.
    keys : column name or list of names
        Each holds numbers, labels or bands. A band is a `pandas.Interval`, or text such
        as "[20, 30)", "20-29", "< 20" or "60+", and covers the numbers within it.
    rate : column name, default="rate"
    period : {"year", "quarter", "month"}, default="year"
        What the rates are per.
    duration : column name, "auto" or None, default="auto"
        The key that counts time since issue. "auto" takes the one with a name such as
        "duration" or "policy_year".
    duration_period : {"year", "quarter", "month"}, default=None
        What that key counts. By default the unit in its name, or else `period`.

    Attributes
    ----------
    keys : list
    rate, period, duration, duration_period
        As given or found.
    credibility : DataFrame or None
        After `blend`: each group's `exposure`, `actual`, `expected`, `ratio` and
        `credibility`.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklearn_lapse.assumptions import RateTable
    >>> frame = pd.DataFrame({"duration": [1, 2, 3], "rate": [0.12, 0.08, 0.05]})
    >>> table = RateTable(frame, "duration")
    >>> table.predict(pd.DataFrame({"duration": [1, 30]}))
    array([0.12, 0.05])
    >>> table.stress("up").to_frame()
       duration   rate
    0         1  0.180
    1         2  0.120
    2         3  0.075
    """

    def __init__(
        self,
        frame: Any,
        keys: Any,
        rate: Hashable = "rate",
        period: str = "year",
        *,
        duration: Hashable = "auto",
        duration_period: str | None = None,
    ) -> None:
        if isinstance(frame, pd.DataFrame | pd.Series) and any(frame.index.names):
            frame = frame.reset_index(allow_duplicates=True)
            frame = frame.loc[:, ~frame.columns.duplicated()]
        table = read_frame(frame, "frame")
        columns = [table.find(name, "keys") for name in as_names(keys)]
        rates = table.find(rate, "rate")
        self.keys = [column.name for column in columns]
        self.rate = rates.name
        are_distinct = len({*self.keys, self.rate}) == len(columns) + 1
        if not (table.n_rows and columns and are_distinct):
            raise InputError(
                "A table needs rows, and keys that differ from each other and from "
                "the rate."
            )
        if duration == "auto" and "auto" not in self.keys:
            duration = find_duration({column.name: column for column in columns})
        check_option(duration, "duration", [*self.keys, None])
        self.period = period
        self.duration = duration
        self.duration_period = duration_period or implied_unit(duration, period)
        months(period)
        months(self.duration_period, "duration_period")
        self._store_cells(columns, rates)
        self.credibility: pd.DataFrame | None = None

    def _store_cells(self, columns: list[pd.Series], rates: pd.Series) -> None:
        """Learn the keys, and keep the cells in the order of their levels."""
        learnt = [Key.learn(each, each.name == self.duration) for each in columns]
        self._keys = [key for key, _ in learnt]
        if math.prod(self._shape) >= 2**63:
            raise InputError(
                "The keys have too many levels. Drop any that identifies a row."
            )
        cells = np.ravel_multi_index([codes for _, codes in learnt], self._shape)
        self._cells, first, counts = np.unique(
            cells, return_index=True, return_counts=True
        )
        if (counts > 1).any():
            raise InputError(
                f"{(counts > 1).sum():,} cells occur more than once, first "
                f"{name_cell(columns, first[counts > 1][0])}. Add the key that tells "
                "them apart, or drop the repeats."
            )
        name = f"Column {self.rate!r}"
        if rates.isna().any():
            raise InputError(
                f"{name} is missing in {rates.isna().sum():,} cells, first "
                f"{name_cell(columns, rates.isna().argmax())}. Give each a rate."
            )
        self._rates = check_fractions(read_numbers(rates, name), name)[first]

    @property
    def _shape(self) -> list[int]:
        return [len(key.levels) for key in self._keys]

    @classmethod
    def _build(cls, contents: Contents) -> Self:
        return cls(
            contents.frame,
            contents.keys,
            contents.rate,
            contents.period,
            duration=contents.duration,
            duration_period=contents.duration_period,
        )

    def _contents(self) -> Contents:
        return Contents(
            self.to_frame(), self.period, self.duration, self.duration_period
        )

    def _with_rates(self, rates: FloatArray) -> Self:
        """Return a table of the same cells."""
        result = copy.copy(self)
        result._rates = rates
        result.keys = list(self.keys)
        result.credibility = None
        return result

    @classmethod
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        axes: Mapping[Any, Any],
        X: Any = None,
        sample_weight: ArrayLike | None = None,
        pos_label: Hashable = None,
        *,
        offset: Any = None,
        period: str = "year",
    ) -> Self:
        """Tabulate a fitted classifier, regressor, graduator or Pipeline.

        Parameters
        ----------
        estimator : estimator
        axes : dict
            The levels of each key, as in `{"duration": range(1, 41)}`. A band of a
            numeric column is averaged over the values that X has in it.
        X : frame or array, default=None
            The book. Each cell is the mean rate of its rows, had they all that cell's
            keys. A column that X shows to be tied to the keys follows them, as the
            attained age follows the age at issue and the duration. X is not needed
            if `axes` has all of the model's columns.
        sample_weight : array-like of shape (n_rows,), default=None
            The weights of that mean, such as the exposure.
        pos_label : label, default=None
            The class that is the exit, where that is not obvious.
        offset : RateTable or callable, default=None
            The table that the model had as its offset, or a function of the rows.
        period : {"year", "quarter", "month"}, default="year"
            That of the rows on which the model was fitted.
        """
        frame, rates = tabulate(
            estimator, axes, X, sample_weight, pos_label, offset, period
        )
        frame["rate_" if "rate" in frame else "rate"] = rates
        return cls._build(Contents(frame, period))

    @classmethod
    def from_grid(cls, grid: pd.DataFrame, period: str = "year") -> Self:
        """Take a table with a column for each level of its last key.

        Parameters
        ----------
        grid : DataFrame
            Its index, or else its first columns, hold the other keys. The name of its
            columns is that of the last key, by default "duration". Empty cells are
            absent.
        period : {"year", "quarter", "month"}, default="year"
        """
        return cls._build(Contents(from_grid(grid), period))

    @classmethod
    def from_graduation(cls, result: Any, period: str = "year") -> Self:
        """Take the rates of a graduation. For a graduator, use `from_estimator`.

        Parameters
        ----------
        result : Bunch
            From `graduate_table` or `graduate_calendar`. Central rates m become
            1 - exp(-m). An ultimate rate that differs from the last gets a duration.
        period : {"year", "quarter", "month"}, default="year"
        """
        if not isinstance(result, Mapping):
            raise InputTypeError(
                "from_graduation takes a graduated table. For a graduator, use "
                "from_estimator."
            )
        rates = result["rates"]
        if isinstance(rates, pd.Series):
            return cls(rates, "duration", period=period)
        if "ultimate" in result:
            if not np.allclose(
                result["ultimate"], rates.iloc[:, -1], rtol=1e-12, atol=0
            ):
                rates = rates.copy()
                rates[rates.columns[-1] + 1] = result["ultimate"]
            if result["graduator"].likelihood == "poisson":
                rates = -np.expm1(-rates)
        return cls._build(Contents(from_grid(rates), period, rates.columns.name))

    def to_frame(self) -> pd.DataFrame:
        """Return a row per cell, with the keys and then the rate."""
        codes = np.unravel_index(self._cells, self._shape)
        columns = {
            k.name: k.column(own) for k, own in zip(self._keys, codes, strict=True)
        }
        return pd.DataFrame(columns | {self.rate: self._rates})

    def to_grid(self) -> pd.DataFrame:
        """Return a column per duration, or per level of the last key."""
        return to_grid(self._contents())

    def to_sheet(self, layout: str = "long") -> pd.DataFrame:
        """Return a layout as a frame, for a workbook of your own or `heavylight.Table`.

        Parameters
        ----------
        layout : {"long", "grid", "lifelib", "heavylight"}, default="long"
        """
        check_option(layout, "layout", LAYOUTS)
        return lay_out(
            extend_for(self._counted_for(layout)._contents(), layout), layout
        )

    def _counted_for(self, layout: str) -> Self:
        """Return the table in the periods and durations that a layout needs."""
        if layout != "lifelib":
            return self
        table = self
        if self.duration is not None and not self._has_whole_durations:
            table = self._build(spell_out_durations(self._contents()))
        return table.per("year", durations=True).count_from(0)

    def __len__(self) -> int:
        return len(self._rates)

    def __repr__(self) -> str:
        keys = ", ".join(f"{key.name} ({len(key.levels)})" for key in self._keys)
        return f"<RateTable of {len(self):,} rates per {self.period}, by {keys}>"

    def predict(self, X: Any) -> FloatArray:
        """Return each row's rate, for example as the basis of `actual_vs_expected`.

        Parameters
        ----------
        X : frame, dict of columns, or array with a column per key
            Other columns are ignored.
        """
        return self._rates[require_cells(self, X)]

    def offset(self, X: Any) -> FloatArray:
        """Return each row's log-odds. With that `offset`, a lasso shrinks to the table.

        Parameters
        ----------
        X : frame, dict of columns, or array with a column per key
        """
        rates = self.predict(X)
        if (certain := (rates == 0) | (rates == 1)).any():
            raise InputError(
                f"The rate is 0 or 1 for {certain.sum():,} rows, first "
                f"{name_cell(key_columns(self.keys, X), certain.argmax())}, and no "
                "model can move that. Leave those rows out, or give them a rate in "
                "between."
            )
        return logit(rates)

    @property
    def _first_duration(self) -> int:
        return next(key for key in self._keys if key.holds_last).first_duration

    @property
    def _cycle(self) -> int:
        """How many of the last durations repeat for ever."""
        if self.duration_period == "year" or not self._has_whole_durations:
            return 1
        k = self.keys.index(self.duration)
        codes = np.unravel_index(self._cells, self._shape)[k]
        durations = np.array(self._keys[k].levels)[codes]
        return find_cycle(durations, self._rates, self.duration_period)

    @property
    def _has_whole_durations(self) -> bool:
        return any(key.holds_last and key.is_whole for key in self._keys)

    def _require_whole_durations(self) -> None:
        if not self._has_whole_durations:
            raise InputError(
                "This needs a key of whole durations. "
                + worded(python="Name it as duration", command="Call it 'duration'")
                + ", and spell out any bands."
            )

    def count_from(self, first: int) -> Self:
        """Renumber the durations. A table that has no duration 0 counts from 1.

        Parameters
        ----------
        first : {0, 1}
            What the first policy year is to be called.
        """
        check_option(first, "first", [0, 1])
        self._require_whole_durations()
        contents = self._contents()
        contents.frame[self.duration] += first - self._first_duration
        return self._build(contents)

    def per(self, period: str, *, durations: bool = False) -> Self:
        """Convert the rates at a constant force: 1 - (1 - q) ** (1 / 12) for months.

        Parameters
        ----------
        period : {"year", "quarter", "month"}
        durations : bool, default=False
            Count the durations in that period too, as the rows of a study by month do.
            Otherwise the keys stay as they are.
        """
        rates = compound(self._rates, months(period) / months(self.period))
        result = self._with_rates(rates)
        result.period = period
        return result._recount(period) if durations else result

    def _recount(self, period: str) -> Self:
        """Return the table with its durations counted in another period."""
        if period == self.duration_period:
            return self
        self._require_whole_durations()
        return self._build(recount(self._contents(), self._first_duration, period))

    def stress(
        self, kind: str | Stress, regime: str = "solvency2", **sizes: Any
    ) -> Self:
        """Return the stressed rates. Those of Bermuda's mass lapse hold for a year.

        Parameters
        ----------
        kind : {"up", "down", "mass"} or Stress
        regime : {"solvency2", "bermuda"}, default="solvency2"
        **sizes
            As in `Stress`.
        """
        if isinstance(kind, Stress) and (sizes or regime != "solvency2"):
            raise InputError("Give the regime and the sizes to the Stress itself.")
        stress = kind if isinstance(kind, Stress) else Stress(kind, regime, **sizes)
        if stress.at_once:
            raise InputError(
                f"In this mass lapse {stress.at_once:.0%} leave at once, and the rates "
                "do not change. Use run_off(table, ..., stress='mass')."
            )
        if self.duration is None or self.duration_period == "year":
            return self._with_rates(stress_cells(self._contents(), stress))
        frame = stress_by_policy_year(self._contents(), self._first_duration, stress)
        # Bands and the tail stay as they were, unless the stress tells them apart.
        places = require_cells(self, frame, check_counting=False)
        rates = frame[self.rate].groupby(places)
        least, most = rates.min().to_numpy(), rates.max().to_numpy()
        if len(least) == len(self) and np.allclose(least, most, rtol=1e-12, atol=0):
            return self._with_rates(least)
        return self._build(self._contents()._replace(frame=frame))

    def blend(
        self,
        X: Any,
        events: Any,
        exposure: Any,
        *,
        method: str = "buhlmann",
        by: Any = None,
        standard: float | None = None,
        squared: Any = None,
    ) -> Self:
        """Update the table by credibility: Z * experience + (1 - Z) * table.

        Parameters
        ----------
        X : frame
            Rows or cells, with the table's keys. Cells without any keep their rate.
        events, exposure : column name or array-like
            The number of exits in each row, and its exposure in the table's `period`.
        method : {"buhlmann", "limited"}, default="buhlmann"
            "buhlmann" estimates from the data how far the true rates stray from the
            table. "limited" takes the credibility of `actual_vs_expected`.
        by : key or list of keys, default=None
            The cells of each group share one factor, so the table keeps its shape
            within them. By default each cell has its own; `[]` gives one for all.
        standard : float, default=None
            For "limited": the number of events that gives full credibility.
        squared : column name or array-like, default=None
            For experience by amount, as in `actual_vs_expected`. Without it, each unit
            of money counts as a policy, with a warning where that can be told.

        Returns
        -------
        RateTable
            With the working in its `credibility`.
        """
        cells = require_cells(self, X)
        names = self.keys if by is None else as_names(by)
        for name in names:
            check_option(name, "by", self.keys)
        frame = self.to_frame()[names]
        groups = np.zeros(len(self), dtype=np.intp)
        if names:
            groups = frame.groupby(names, sort=False).ngroup().to_numpy()
        experience = read_experience(read_rows(X), cells, events, exposure, squared)
        rates, working = blend_rates(self._rates, groups, experience, method, standard)
        labels = frame.iloc[np.unique(groups, return_index=True)[1][working.index]]
        result = self._with_rates(rates)
        result.credibility = pd.concat(
            [each.reset_index(drop=True) for each in (labels, working)], axis=1
        )
        return result

    def compare(self, other: "RateTable") -> pd.DataFrame:
        """Return what changed from another table, such as last year's.

        Parameters
        ----------
        other : RateTable
            Its keys and bands may differ. It takes this table's periods, its count of
            durations, and its name for a key that is spelt alike or means the same.

        Returns
        -------
        DataFrame
            The keys of both, then `rate`, `other`, `difference` and `ratio` (this table
            less and over the other). A rate is missing where only one table has the
            cell.

        See Also
        --------
        sklearn_lapse.plot.RateChangeDisplay
        """
        if not isinstance(other, RateTable):
            raise InputTypeError(
                f"compare takes a RateTable; got {type(other).__name__}."
            )
        return compare_tables(self, other)

    def write(
        self,
        path: str | PathLike[str],
        *,
        layout: str = "long",
        names: Mapping[Any, str] | None = None,
        first_duration: int | None = None,
        last_duration: int | None = None,
        sheet: str | None = None,
        about: Mapping[str, Any] | None = None,
    ) -> None:
        """Write the table as .csv, .xlsx or .xml (XTbML), whole or not at all.

        Parameters
        ----------
        path : str or path
        layout : {"long", "grid", "lifelib", "heavylight"}, default="long"
            - "long": a row per cell. XTbML has only its own layout;
            - "grid": a column per duration;
            - "lifelib": annual rates in a row per duration from 0, and a column per
              combination of the other keys, padded with the ultimate rate;
            - "heavylight": long, with the types in the header.
        names : dict, default=None
            Other names for the keys and the rate.
        first_duration : {0, 1}, default=None
            What the file calls the first policy year. By default, what the table does.
        last_duration : int, default=None
            Repeat the ultimate rate up to here. For "lifelib" it is by default 120.
        sheet : str, default=None
            By default "Rates", or "Lapse" for "lifelib". A workbook that has other
            sheets is refused, since they would be lost: see `to_sheet`.
        about : dict, default=None
            Entries of XTbML's ContentClassification, such as "TableName", and "Nation".
        """
        if layout == "lifelib":
            check_option(first_duration, "For lifelib, first_duration", [None, 0])
        table = self._counted_for(layout)
        if first_duration is not None:
            table = table.count_from(first_duration)
        write_file(
            Path(path),
            table._contents(),
            layout=layout,
            names=names,
            last_duration=last_duration,
            sheet=sheet,
            about=about,
        )

    @classmethod
    def read(
        cls,
        path: str | PathLike[str],
        keys: Any = None,
        rate: Hashable = None,
        period: str | None = None,
        *,
        layout: str = "auto",
        duration: Hashable = "auto",
        table: int | None = None,
        **dialect: Any,
    ) -> Self:
        """Read a table from XTbML, or from any file that `io.read_table` reads.

        Parameters
        ----------
        path : str or path
        keys : column name or list of names, default=None
            By default, all columns but the rate and any remarks or sums. Where each
            product has a column of rates, a name that is no column is given to that
            key, which is otherwise called "table".
        rate : column name, default=None
            By default the one named like a rate, or else the last.
        period : {"year", "quarter", "month"}, default=None
            By default what the file states, or else "year". A heading such as
            "monthly_rate" is followed too, with a warning.
        layout : {"auto", "long", "grid", "lifelib", "heavylight"}, default="auto"
            As in `write`. Durations stay as the file numbers them, except that
            "lifelib" is counted from 1 again.
        duration : column name, "auto" or None, default="auto"
            As in `RateTable`.
        table : int, default=None
            Which of an XTbML file's tables to read, from 0. By default a select and
            an ultimate table are joined. Of any others the first is read, with a
            warning.
        **dialect
            `sheet`, `header`, `encoding`, `delimiter`, `decimal`, `text` and
            `max_bytes`, as in `io.read_table`.
        """
        contents = read_file(
            Path(path),
            keys=keys,
            rate=rate,
            period=period,
            layout=layout,
            table=table,
            dialect=Dialect(**dialect),
        )
        if duration != "auto":
            contents = contents._replace(duration=duration)
        try:
            return cls._build(contents)
        except InputError as error:
            error.args = (f"{Path(path).name}: " + error.message,)
            raise
