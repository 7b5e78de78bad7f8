"""The numbers of a report."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from .._conventions import named_unit
from .._labels import is_numeric, read_band
from .._meta import final_step, frozen_model
from ..assumptions import RateTable, Stress, run_off
from ..exceptions import InputError
from ..experience import backtest
from ..graduation import WhittakerHendersonGraduator
from ._effects import Effect, choose_keys, measure_effects, standardise
from ._experience import Experience

HORIZON = 10  # years of the run-off
_MOST_HELD_OUT = 5
PER_YEAR = {"year": 1, "quarter": 4, "month": 12}


@dataclass
class Analysis:
    """A part that these data do not allow is None, with the reason in `omitted`."""

    experience: Experience
    expected: RateTable | None
    keys: Sequence[Any] | None
    stresses: Sequence[Stress]
    per: str
    omitted: dict[str, str] = field(default_factory=dict)

    @property
    def model(self) -> Any:
        return self.experience.rates.model

    def _attempt(self, part: str, work: Callable[[], Any]) -> Any:
        try:
            return work()
        except ValueError as error:
            self.omitted[part] = str(error)
            return None

    @cached_property
    def total(self) -> pd.Series:
        return self.experience.against().iloc[0]

    @cached_property
    def by_factor(self) -> dict[Any, dict[str, pd.DataFrame]]:
        """Actual against expected for each column, by "count" and by "amount"."""
        experience = self.experience
        bases = ["count", "amount"] if experience.by_amount else ["count"]
        return {
            name: {
                basis: experience.against(column.labels, amounts=basis == "amount")
                for basis in bases
            }
            for name, column in experience.columns.items()
        }

    @cached_property
    def effects(self) -> dict[Any, Effect]:
        if isinstance(self.model, RateTable):  # it may lack the cells to average over
            return (
                self._attempt("effects", lambda: measure_effects(self.experience)) or {}
            )
        return measure_effects(self.experience)

    @cached_property
    def table(self) -> RateTable:
        if self.keys is None and isinstance(self.model, RateTable):
            return self.model
        keys = list(self.keys or choose_keys(self.experience, self.effects))
        if absent := [name for name in keys if name not in self.effects]:
            raise InputError(
                f"keys names {absent[0]!r}, but the model's factors are "
                f"{list(self.effects)}."
            )
        return standardise(self.experience, keys, self.per)

    @cached_property
    def averaged(self) -> list[Any]:
        """The factors that matter, but are not keys of the table."""
        moving = [name for name, effect in self.effects.items() if not effect.is_flat]
        return [name for name in moving if name not in self.table.keys]

    @property
    def is_refitted(self) -> bool:
        return (
            not isinstance(self.model, RateTable) and frozen_model(self.model) is None
        )

    @cached_property
    def backtest(self) -> pd.DataFrame | None:
        period = self.experience.period
        if period is None or period.nunique() < 2:
            self.omitted["backtest"] = (
                "It needs the calendar period of each row, and two such periods."
            )
            return None
        if not self.is_refitted:
            return self.experience.against(period)
        return self._attempt("backtest", self._refit_by_period)

    def _refit_by_period(self) -> pd.DataFrame:
        sample, rates, frame = (
            self.experience.sample,
            self.experience.rates,
            self.experience.frame,
        )
        model = clone(self.model)
        # The search for pairs and for the memory would take most of the time again.
        for name in ("interactions", "half_life"):
            found = getattr(final_step(self.model), f"{name}_", None)
            if found is not None and getattr(final_step(model), name, None) == "auto":
                is_full = name == "half_life" and np.isinf(found)
                final_step(model).set_params(**{name: None if is_full else found})
        return backtest(
            model,
            rates.inputs(frame),
            sample.classes[sample.y],
            sample.period,
            sample_weight=sample.weights,
            exposure=sample.exposure,
            no_event=None if sample.stays is None else sample.classes[sample.stays],
            offset=rates.scores(frame),
            groups=sample.groups,
            pos_label=rates.event,
            n_periods=min(_MOST_HELD_OUT, sample.period.nunique() // 2),
        )

    @cached_property
    def graduation(self) -> tuple[pd.DataFrame, Any] | None:
        """The crude and graduated rates by duration, and the graduator."""
        return self._attempt("graduation", self._graduate)

    def _graduate(self) -> tuple[pd.DataFrame, Any]:
        name = self.experience.duration
        durations = None if name is None else self.experience.frame[name]
        if durations is None or not is_numeric(durations) or durations.nunique() < 4:
            raise InputError("It needs a column of at least four whole durations.")
        sums = self.experience.against(durations)
        X, crude = sums.index.to_frame(index=False), sums["actual"] / sums["exposure"]
        graduator = WhittakerHendersonGraduator(shocks="auto").fit(
            X, crude, sums["exposure"]
        )
        lower, upper = graduator.predict_interval(X).T
        columns = {
            "crude": crude,
            "graduated": graduator.predict(X),
            "lower": lower,
            "upper": upper,
        }
        return sums[["exposure", "actual"]].assign(**columns), graduator

    @cached_property
    def old_rates(self) -> Any:
        """Each row's rate by the old table, which must cover them all."""
        old = self.expected
        return None if old is None else old_rates(old, self.experience.frame, self.per)

    @cached_property
    def change(self) -> pd.DataFrame | None:
        old = self.expected
        return (
            None
            if old is None
            else self._attempt("change", lambda: self.table.compare(old))
        )

    @cached_property
    def run_offs(self) -> pd.DataFrame | None:
        """The share of the latest book that is left after each year, by stress."""
        return self._attempt("stresses", self._run_off)

    def _run_off(self) -> pd.DataFrame:
        experience, table = self.experience, self.table
        weights, period = experience.exposure, experience.period
        if period is not None:
            weights = weights * (period == period.sort_values().iloc[-1]).to_numpy()
        book = pd.DataFrame({name: self._key(name) for name in table.keys})
        sums = (
            book.assign(**{" ": weights})
            .groupby(table.keys, dropna=False, observed=True)
            .sum()[" "]
        )
        book, shares = (
            sums[sums > 0].index.to_frame(index=False),
            sums[sums > 0] / sums.sum(),
        )
        still = {name: 0 for name in table.keys if name != table.duration}
        cases = {"base": None} | {name_stress(each): each for each in self.stresses}
        return pd.DataFrame(
            {
                name: run_off(
                    table,
                    book,
                    HORIZON,
                    sample_weight=shares,
                    stress=stress,
                    advance=still,
                    period="year",
                )["in_force"]
                for name, stress in cases.items()
            }
        ).rename_axis("year")

    def _key(self, name: Any) -> pd.Series:
        """A band of durations starts at its lower end, from which it can grow."""
        column = self.experience.frame[name]
        if name != self.table.duration or is_numeric(column):
            return column
        bands = {label: read_band(label) for label in column.unique()}
        starts = {
            label: max(np.ceil(band.limits()[0]), 1)
            for label, band in bands.items()
            if band
        }
        return column.astype(object).map(starts)


def old_rates(old: RateTable, frame: pd.DataFrame, per: str) -> Any:
    """A duration whose name has no unit counts the periods of the rows."""
    is_recounted = old.duration is not None and named_unit(old.duration) is None
    try:
        return old.per(per, durations=is_recounted).predict(frame)
    except ValueError as error:
        raise InputError(
            f"The expected table does not fit the study: {error}"
        ) from None


def name_stress(stress: Stress) -> str:
    sizes = [
        f"{name} {getattr(stress, name)}"
        for name in ("size", "floor")
        if getattr(stress, name) is not None
    ]
    return ", ".join([stress.kind, *["Bermuda"] * (stress.regime == "bermuda"), *sizes])
