"""Transition probabilities from any classifier."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from types import MappingProxyType
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._frames import drop_columns, replace_columns, take_rows
from .._inputs import (
    MAX_CLASSES,
    FloatArray,
    IntArray,
    Position,
    Table,
    as_table,
    check_number,
    check_option,
    count_rows,
    hint_at_recoding,
    learn_factor,
    read_features,
    warn_of_lookalikes,
)
from .._messages import examples
from .._meta import (
    BaseMetaClassifier,
    Columns,
    Sample,
    adapt,
    adapt_to_columns,
    all_or_nothing,
    check_frozen_classes,
    declare_levels,
    final_step,
    frozen_model,
    grids,
    is_ours,
    offset_argument,
    predict_classes,
    requests,
    walk,
)
from .._parallel import run_tasks
from .._stress import Stress, read_stress
from .._time import Advance, Clock, longest_durations, settle_period
from ..exceptions import InputError, InputTypeError
from ..lasso import FusedTrendLassoLogit
from ._history import (
    add_crossing,
    at_risk_in_states,
    find_time,
    learn_crossing,
    read_states,
)
from ._projection import ProjectedColumns, find_projected_columns, project
from ._roles import find_options, find_states_in_force, read_labels
from ._stressing import StressedOptions
from ._summary import summarise
from ._transitions import allowed_transitions, moves_of_terminal_states

HISTORIES = ("none", "markov", "full", "interactions", "split")
# The default of `project`'s advance. It alone leaves the steps to the columns' names.
_BY_NAME = MappingProxyType({"duration": 1})

# Takes the probabilities of some rows, their state and the periods elapsed.
Adjust = Callable[[FloatArray, Any, int], FloatArray]


class MultiStateModel(BaseMetaClassifier):
    """Probabilities of the state at a period's end, given the state at its start.

    Parameters
    ----------
    estimator : classifier, default=None
        A probabilistic classifier, such as a lasso, `NestedBinary` or a pipeline.
        By default `FusedTrendLassoLogit()`.
    state : column name or position, default="previous_state"
        The state at the period's start, with the labels of y. A class that never
        starts a period is absorbing.
    history : str, default="markov"
        What the estimator learns of the past:

        - "none": nothing;
        - "markov": the state;
        - "full": the state and the time in it;
        - "interactions": the state, crossed with every other column;
        - "split": nothing, but each state has its own estimator.
    time_in_state : column name or position, default=None
        The periods spent in the state; by default the column "time_in_state", if X
        has one. Only "full" passes it to the estimator.
    transitions : "observed", "all", dict or list of pairs, default="observed"
        The possible moves; others get probability 0. A dict maps a state to the
        states that it may reach, itself included, and a list holds the same as
        (from, to). A state that is left out keeps its observed moves.
    terminal : "auto" or list of states, default="auto"
        The states, such as a lapse, in which a contract's record stops unless it comes
        back. The share that does so returns in the next period, and the rest stay for
        good. "auto" takes a state in which far fewer rows start than end, and which
        most of those rows leave.
    n_jobs : int, default=None
        How many of the estimators of "split" to fit at once.
    verbose : int, default=0
        If positive, show a progress bar.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
    transitions_ : DataFrame
        Whether each move is possible, from the row's state to the column's.
    terminal_ : dict
        For each terminal state that has rows, the probability of each of `classes_`
        in the period after a contract enters it.
    estimators_ : dict
        The estimator of each state that has a choice of moves. Unless history is
        "split", all states share one.

    Examples
    --------
    >>> from sklearn_lapse import MultiStateModel
    >>> from sklearn_lapse.datasets import make_multistate_panel
    >>> panel = make_multistate_panel(500, random_state=0)
    >>> model = MultiStateModel().fit(panel.data, panel.target)
    >>> model.transitions_
             active  lapse  paid_up
    active     True   True     True
    paid_up   False   True     True
    >>> model.project(panel.data[:4], n_periods=10).shape
    (4, 10, 3)
    """

    __metadata_request__fit: ClassVar = requests("period")

    def __init__(
        self,
        estimator: BaseEstimator | None = None,
        *,
        state: Hashable = "previous_state",
        history: str = "markov",
        time_in_state: Hashable = None,
        transitions: Any = "observed",
        n_jobs: int | None = None,
        verbose: int = 0,
        terminal: Any = "auto",
    ) -> None:
        self.estimator = estimator
        self.state = state
        self.history = history
        self.time_in_state = time_in_state
        self.transitions = transitions
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.terminal = terminal

    def _upgrade(self, state: dict[str, Any]) -> dict[str, Any]:
        """Give a stored model the attributes that were added since."""
        added: dict[str, Any] = {"terminal": "auto"}  # since 0.1.0
        if "estimators_" in state:
            added |= {
                "terminal_": {},
                "_spellings": state["_states"],
                "_mismatch": None,
                "_longest": {},
            }
        return added | state

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = False
        return tags

    @all_or_nothing
    def fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        *,
        exposure: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        amount: ArrayLike | None = None,
        period: ArrayLike | None = None,
    ) -> Self:
        """Fit the transitions.

        Parameters
        ----------
        X : frame or array of shape (n_rows, n_features)
            One row per contract and period, with the state at its start.
        y : array-like of shape (n_rows,)
            The state at the period's end.
        sample_weight, groups : array-like of shape (n_rows,), default=None
            The row's weight, and its contract. Both are passed on to the estimator.
        exposure : array-like of shape (n_rows,), default=None
            The row's time at risk, in periods. A move to another state counts in full
            whatever that is.
        offset, amount
            As in `FusedTrendLassoLogit.fit`. Pass the offset again to predict.
        period : array-like of shape (n_rows,), default=None
            Each row's calendar year or month, for a base that takes `period`.
        """
        base = self._part("estimator")
        if not hasattr(base, "predict_proba"):
            raise InputTypeError(
                f"{type(final_step(base)).__name__} has no predict_proba. Use a "
                "probabilistic classifier; put a glum binomial model in NestedBinary."
            )
        table = self._read(X, reset=True)
        self._choose_columns(table)
        sample = Sample.read(X, y, sample_weight, groups)
        self._check_labels(table, sample.classes, exposure)
        sample = at_risk_in_states(sample, Position(self._state), exposure)
        sample = self._describe(sample, offset, amount).with_period(period).counted()
        table = as_table(sample.X)
        origins = self._learn_states(table, sample)
        self._learn_time(table, origins)
        self._longest = longest_durations(table, self._feature_names(table))
        self._crossing = {}
        if self.history == "interactions" and not is_ours(base):
            self._crossing = learn_crossing(table, [self._state, *self._dropped])
        base = self._adapt(base, table)
        features = declare_levels(self._features(sample.X, origins), base)
        self._fit_estimators(base, replace(sample, X=features), origins)
        return self

    def _default_parts(self) -> dict[str, Any]:
        return {"estimator": FusedTrendLassoLogit()}

    def _check_labels(
        self, table: Table, classes: NDArray[Any], exposure: ArrayLike | None
    ) -> None:
        """Note whether the states are labelled unlike y, and refuse that if it matters.

        Only one period's probabilities can do without labels that match.
        """
        states = read_states(table, self._state, classes).unique().tolist()
        self._mismatch = None
        if not set(states) & set(classes.tolist()):
            self._mismatch = (
                f"{table.describe(self._state)} holds {examples(states)}, and y holds "
                f"{examples(classes)}. Label the states alike in both."
                f"{hint_at_recoding(classes)}"
            )
            is_plain = exposure is None and isinstance(self.transitions, str)
            if not (is_plain and hint_at_recoding(classes)):
                raise InputError(self._mismatch)

    def _adapt(self, base: BaseEstimator, table: Table) -> BaseEstimator:
        """Return a clone of the base for the columns that the history gives it."""
        cross = self.history == "interactions"
        if frozen_model(base) is not None and (cross or self.history == "split"):
            raise InputError(
                f"history={self.history!r} needs models of its own, and a "
                "FrozenEstimator is never fitted again. Pass the estimator unfrozen."
            )
        check_frozen_classes(base, self.classes_, "Label them alike")
        searched = (
            key for part in walk(base) for grid in grids(part.estimator) for key in grid
        )
        if cross and any(key.endswith("interactions") for key in searched):
            raise InputError(
                "A search over interactions would undo history='interactions'. Put the "
                "search around the MultiStateModel."
            )
        state = self._state if is_ours(base) else None
        return adapt_to_columns(base, Columns(table, self._dropped, state, cross))

    def summary(self, *, level: float = 0.95) -> pd.DataFrame:
        """Return the estimators' coefficients, with Wald tests where they have any.

        Parameters
        ----------
        level : float, default=0.95
            Confidence level of the intervals.

        Returns
        -------
        DataFrame
            As `FusedTrendLassoLogit.summary`, after a column `state` that names the
            states which share the estimator. The tests are missing for a penalised
            fit. The binary models of a decomposition have their two sides as `class`.
        """
        check_is_fitted(self, "estimators_")
        check_number(level, "level", 0, 1, closed=False)
        return summarise(self.estimators_, level)

    @property
    def transitions_(self) -> pd.DataFrame:
        check_is_fitted(self, "estimators_")
        return pd.DataFrame(self._allowed, self._states, self.classes_, copy=True)

    def _read(self, X: Any, reset: bool) -> Table:
        table = read_features(self, X, reset=reset)
        if table.is_sparse:
            raise InputTypeError("MultiStateModel takes no sparse X. Pass a frame.")
        return table

    def _choose_columns(self, table: Table) -> None:
        """Find the state and the time in it, and those that the history drops."""
        check_option(self.history, "history", HISTORIES)
        self._state = table.position(self.state, "state")
        self._dropped = [self._state] if self.history in ("none", "split") else []
        self._time = None
        if (position := find_time(table, self.time_in_state)) is not None:
            if self.history == "full":
                self._time = position
            else:
                self._dropped.append(position)
        elif self.history == "full":
            raise InputError(
                "history='full' needs time_in_state, the name of a column. "
                "multistate.add_history derives one from a panel."
            )
        if len(self._dropped) == len(table.names):
            raise InputError(
                f"history={self.history!r} leaves the estimator no column of X. Add "
                "features, or use history='markov'."
            )

    def _no_event_labels(self, X: Any) -> Any:
        return read_states(as_table(X), self._state, self.classes_)

    def _learn_states(self, table: Table, sample: Sample) -> IntArray:
        """Learn the states and their moves; return each row's place among them."""
        column = read_states(table, self._state, self.classes_)
        factor, codes = learn_factor(column, table.names[self._state], self._state)
        occurring, origins = np.unique(codes, return_inverse=True)
        states = [factor.labels[code] for code in occurring]
        if factor.has_missing or len(states) > MAX_CLASSES:
            raise InputError(
                f"{table.describe(self._state)} must give every row one of at most "
                f"{MAX_CLASSES} states, but holds {examples(states[::-1])}."
            )
        warn_of_lookalikes(
            {*states, *self.classes_.tolist()}, "The state column, with y,"
        )
        weights = np.zeros((len(states), len(self.classes_)))
        np.add.at(weights, (origins, sample.y), sample.mass)
        observed = pd.DataFrame(weights, states, self.classes_)
        self._states = states
        terminal = moves_of_terminal_states(self.terminal, observed)
        for state, shares in terminal.items():
            observed.loc[state] = shares * observed[state].sum()
        self._allowed = allowed_transitions(self.transitions, observed).to_numpy()
        weights = observed.to_numpy() * self._allowed
        self._crude_rates = weights / weights.sum(axis=1, keepdims=True)
        self.terminal_ = {s: self._crude_rates[states.index(s)] for s in terminal}
        given = table.column(self._state)
        examples_of = np.unique(origins, return_index=True)[1]
        self._spellings = given.iloc[examples_of].tolist()  # each state as X has it
        self._categories = None
        if isinstance(given.dtype, pd.CategoricalDtype):
            self._categories = (given.cat.categories.tolist(), given.cat.ordered)
        return origins

    def _learn_time(self, table: Table, origins: IntArray) -> None:
        """Learn how the time is counted: from which value, and in which states."""
        if self._time is not None:
            by_state = pd.Series(table.number_column(self._time)).groupby(origins)
            self._entry_time = by_state.min().to_numpy()
            self._time_runs = by_state.max().to_numpy() > self._entry_time

    def _fit_estimators(
        self, base: BaseEstimator, sample: Sample, origins: IntArray
    ) -> None:
        """Fit one estimator, or one for each state that has a choice of moves."""
        states = self._states
        usable = self._allowed[origins, sample.y]
        followed = [k for k, state in enumerate(states) if state not in self.terminal_]
        parts = [[k] for k in followed] if self.history == "split" else [followed]
        served, tasks = [], []
        for part in parts:
            reached = self._crude_rates[part].any(axis=0)
            if reached.sum() > 1:
                absent = self.classes_[~reached].tolist()
                own = adapt(
                    base, "_for_classes", self.classes_[reached].tolist(), absent
                )
                rows = np.flatnonzero(usable & np.isin(origins, part))
                tasks.append((sample.take(rows), own))
                served.append(part)
        fitted = run_tasks(Sample.fit, tasks, self.n_jobs, self.verbose, "States")
        self.estimators_ = {
            states[k]: estimator
            for part, estimator in zip(served, fitted, strict=True)
            for k in part
        }

    def _features(self, X: Any, origins: IntArray) -> Any:
        """Return the columns that the estimator gets."""
        if self._crossing:
            X = add_crossing(X, self._crossing, origins, self._states)
        return drop_columns(X, self._dropped)

    def _moves_from(self, X: Any, state: Hashable, offsets: Any) -> FloatArray:
        """Return the probabilities for rows that are all in one state."""
        n_rows = count_rows(X)
        if state not in self._states:
            return np.tile(self.classes_ == state, (n_rows, 1)).astype(np.float64)
        origin = self._states.index(state)
        result: FloatArray = np.zeros((n_rows, len(self.classes_)))
        if (estimator := self.estimators_.get(state)) is not None:
            features = self._features(X, np.full(n_rows, origin))
            result = predict_classes(estimator, features, self.classes_, offsets)
            result = result * self._allowed[origin]
        # A forest may give no probability at all to the possible moves.
        result[~result.any(axis=1)] = self._crude_rates[origin]
        return result / result.sum(axis=1, keepdims=True)

    def _read_states(self, X: Any) -> tuple[Table, IntArray, list[Hashable]]:
        """Return the table, and each row's place in a list of known states."""
        check_is_fitted(self, "estimators_")
        table = self._read(X, reset=False)
        codes, states = pd.factorize(
            read_states(table, self._state, self.classes_), use_na_sentinel=False
        )
        known = dict.fromkeys([*self._states, *self.classes_.tolist()])
        if unknown := [state for state in states.tolist() if state not in known]:
            raise InputError(
                f"{table.describe(self._state)} holds {examples(unknown)}, not seen in "
                f"fit. Give each row one of the states {examples(known, 20)}."
            )
        return table, codes, states.tolist()

    def predict_proba(self, X: Any, offset: ArrayLike | None = None) -> FloatArray:
        """Return the probability of each of `classes_` at the period's end.

        Parameters
        ----------
        X : frame or array of shape (n_rows, n_features)
        offset : array-like, default=None
            As in `fit`.
        """
        table, codes, states = self._read_states(X)
        offsets = self._read_offsets(offset, table.n_rows)
        result = np.empty((table.n_rows, len(self.classes_)))
        for code, state in enumerate(states):
            rows = np.flatnonzero(codes == code)
            result[rows] = self._moves_from(
                take_rows(X, rows), state, take_rows(offsets, rows)
            )
        return result

    def _moves_if(
        self,
        X: Any,
        state: Hashable,
        time_since_entry: FloatArray | float,
        offset: Any,
        clock: Clock | None = None,
        elapsed: int = 0,
    ) -> FloatArray:
        """Return the probabilities had the rows been in `state`, so many periods later.

        `time_since_entry` is NaN for rows whose own time in the state counts.
        """
        table = as_table(X)
        if state not in self.estimators_:
            return self._moves_from(X, state, None)
        values: Any = np.full(table.n_rows, self._spellings[self._states.index(state)])
        if self._categories is not None:
            values = pd.Categorical(values, *self._categories)
        columns = {} if clock is None else clock.columns(table, elapsed)
        columns[self._state] = values
        if self._time is not None:
            origin = self._states.index(state)
            entry = self._entry_time[origin]
            own = table.number_column(self._time) + elapsed
            time = np.where(np.isnan(time_since_entry), own, entry + time_since_entry)
            columns[self._time] = np.where(self._time_runs[origin], time, entry)
        X = replace_columns(X, columns)
        offsets = self._read_offsets(
            offset(X) if callable(offset) else offset, table.n_rows
        )
        return self._moves_from(X, state, offsets)

    def _current_classes(self, X: Any) -> IntArray:
        """Return each row's state as a place in `classes_`, or -1."""
        _, codes, states = self._read_states(X)
        if self._mismatch:
            raise InputError(self._mismatch)
        return pd.Index(self.classes_).get_indexer(states)[codes]

    def transition_matrices(self, X: Any, offset: Any = None) -> FloatArray:
        """Return each row's one-period matrix, of shape (n_rows, from, to).

        Both axes follow `classes_`. With history "full", a row keeps its time in its
        own state, and has just entered any other. A terminal state's row holds only
        for the period after entering it, so use `project` to go further. `offset` is as
        in `project`.

        Parameters
        ----------
        X : frame or array of shape (n_rows, n_features)
        offset : array-like, default=None
            As in `fit`.
        """
        current = self._current_classes(X)
        matrices = [
            self._moves_if(X, state, np.where(current == k, np.nan, 0.0), offset)
            for k, state in enumerate(self.classes_.tolist())
        ]
        return np.stack(matrices, axis=1)

    def project(
        self,
        X: Any,
        n_periods: int,
        advance: Advance = _BY_NAME,
        offset: Any = None,
        *,
        adjust: Adjust | None = None,
        period: str | None = None,
        stress: Stress | str | None = None,
        lapse: Any = None,
        in_force: Any = None,
    ) -> FloatArray:
        """Return each policy's state probabilities at the end of each future period.

        Parameters
        ----------
        X : frame or array of shape (n_policies, n_features)
            Describes the first period.
        n_periods : int
        advance : dict, default={"duration": 1}
            How much each numeric column grows in a period; those left out stand still.
            If it is not passed, every duration and attained age grows, as in
            `assumptions.run_off`. The time in state advances by itself, and starts
            again after a move.
        offset : array-like or callable, default=None
            As in `fit`, for every period and state. Or a function that returns it for
            rows of X whose state and advancing columns have been changed.
        adjust : callable, default=None
            Called with the probabilities of some rows in one state, that state, and the
            periods elapsed. It returns those to use instead.
        period : {"year", "quarter", "month"}, default=None
            That of the rows in `fit`, which tells how fast ages grow if `advance` is
            not passed, and how a stress applies. By default a year, or the unit in a
            name such as "policy_month".
        stress, lapse, in_force
            As in `assumptions.run_off`. Those who leave at once do so within the first
            period.

        Returns
        -------
        ndarray of shape (n_policies, n_periods, n_classes)
        """
        check_number(n_periods, "n_periods", 1, integer=True)
        self._current_classes(X)  # so that a fault in X comes before any guess
        table = as_table(X)
        stress = read_stress(stress)
        if advance is _BY_NAME:
            columns = self._projected_columns(table, {})
            period = settle_period(period, columns.used)
            clock = Clock.from_names(
                table, columns.used, period, suspects=columns.suspects
            )
        else:
            used = self._feature_names(table)
            clock = Clock.from_advance(table, used, advance, exact=True)
        if stress is None:
            return self._project(X, n_periods, clock, offset, adjust)
        period = settle_period(period, self._feature_names(table))
        live = self._states_in_force(X, in_force, lapse)
        stressed = self._stressed_options(stress, period, live, lapse)
        paths = self._project(X, n_periods, clock, offset, adjust, stressed)
        gone = stressed.at_once(self._first_moves(X, offset))[:, None]
        gone[~stressed.is_live[self._current_classes(X)]] = 0.0
        return paths * (1 - gone.sum(axis=2, keepdims=True)) + gone

    def _feature_names(self, table: Table) -> list[Hashable]:
        """Return the columns that the estimators read, but for the history."""
        history = {self._state, self._time, *self._dropped}
        return [name for j, name in enumerate(table.names) if j not in history]

    def _projected_columns(self, table: Table, given: Advance) -> ProjectedColumns:
        """Return the columns whose growth a clock decides, here and in `run_off`."""
        names = self._feature_names(table)
        return find_projected_columns(table, names, given, self._time is not None)

    def _states_in_force(self, X: Any, in_force: Any, lapse: Any) -> list[Hashable]:
        """Return the states that count as in force, here and in `run_off`."""
        classes = self.classes_.tolist()
        options = read_labels(lapse, "lapse", classes)
        if in_force is not None:
            return read_labels(in_force, "in_force", classes)
        rates = pd.DataFrame(self._crude_rates, self._states, self.classes_)
        return find_states_in_force(
            rates.drop(index=list(self.terminal_)), self._read_states(X)[2], options
        )

    def _stressed_options(
        self, stress: Stress, period: str, live: list[Hashable], lapse: Any
    ) -> StressedOptions:
        """Return a stress with the classes that it reaches, here and in `run_off`."""
        classes = self.classes_.tolist()
        options = read_labels(lapse, "lapse", classes) or find_options(classes, live)
        masks = (np.array([c in each for c in classes]) for each in (live, options))
        return StressedOptions(stress, period, *masks)

    def _project(
        self,
        X: Any,
        n_periods: int,
        clock: Clock,
        offset: Any = None,
        adjust: Adjust | None = None,
        stressed: StressedOptions | None = None,
    ) -> FloatArray:
        """Return the result of `project`, but for those who leave at once."""
        states, start = self.classes_.tolist(), self._current_classes(X)

        def leaving(rows: IntArray, columns: dict[int, object]) -> FloatArray:
            moves = self.predict_proba(replace_columns(take_rows(X, rows), columns))
            return 1 - moves[np.arange(len(rows)), start[rows]]

        if offset is None:
            table = as_table(X)
            clock = clock.keeping_anniversaries(
                table, self._longest, n_periods, leaving
            )
            X = replace_columns(X, clock.columns(table, 0)) if clock.cycles else X
        first = self._first_moves(X, offset)

        def own_move(
            elapsed: int, rows: IntArray, state: int, entry: int
        ) -> FloatArray:
            since_entry = elapsed - entry if entry else np.nan
            if elapsed == 0 and (start[rows] == state).all():
                moves = first[rows]
            elif states[state] in self.terminal_ and since_entry != 0:
                return np.eye(len(states))[np.full(len(rows), state)]
            else:
                own = offset if callable(offset) else take_rows(offset, rows)
                moves = self._moves_if(
                    take_rows(X, rows), states[state], since_entry, own, clock, elapsed
                )
            return moves if adjust is None else adjust(moves, states[state], elapsed)

        move = stressed.applied_to(own_move, len(start)) if stressed else own_move
        opening = first.copy()
        for k in np.unique(start[start >= 0]).tolist():
            opening[start == k] = move(0, np.flatnonzero(start == k), k, 0)
        by_entry = self._time is not None or bool(self.terminal_)
        return project(opening, start, n_periods, move, by_entry)

    def _first_moves(self, X: Any, offset: Any) -> FloatArray:
        """Return `predict_proba`, with an offset as `project` takes it."""
        return self.predict_proba(
            X, **offset_argument(offset(X) if callable(offset) else offset)
        )
