"""Whittaker-Henderson graduation as an estimator."""

from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import metadata_routing
from sklearn.utils.validation import check_is_fitted

from .._conventions import named_unit
from .._inputs import FloatArray, IntArray, check_number, check_option, read_features
from .._messages import examples, warn
from .._meta import OwnEstimatorMixin, all_or_nothing
from .._time import within_last_year
from .._typing import MatrixLike
from ..exceptions import FitWarning, InputError
from ._goodness import goodness_of_fit, read_likelihood
from ._grid import Grid, read_places
from ._surface import Smoother, Surface, fit_surface
from ._tail import Tail, find_tail

MAX_ORDER = 4
_NO_SMOOTHING = 1e-10  # stands for 0, at which an empty cell would have no rate


class WhittakerHendersonGraduator(OwnEstimatorMixin, RegressorMixin, BaseEstimator):
    """Smooth rates by duration, or by age and duration, that can keep a shock lapse.

    Minimises deviance + smoothing * (sum of squared differences), on the scale of
    log-odds or of logs, with one smoothing for each column of X.

    Parameters
    ----------
    smoothing : "auto", float or one float per column, default="auto"
        "auto" maximises the marginal likelihood.
    order : int or one int per column, default=2
        Of the differences, from 1 to 4. Order 2 smooths toward a straight line.
    likelihood : {"binomial", "poisson"}, default="binomial"
        "binomial" graduates probabilities, on initial exposure. "poisson" graduates
        central rates, on central exposure.
    shocks : None, "auto" or list of durations, default=None
        The durations that stand apart from the smooth table, each by a term of its own
        that may slope and bend with age. "auto" finds them.
    ultimate : float, default=None
        The rate after the last duration observed. By default the last credible
        duration's rate holds, without any shock that it has. Months or quarters that
        peak on each anniversary repeat their last credible year.

    Attributes
    ----------
    smoothing_ : float, or ndarray of shape (2,) for two columns
    edf_ : float
        The effective number of parameters.
    shocks_ : list of int
    ultimate_ : float, or Series by age for two columns
        The rate after the last duration observed, or the mean of those that repeat.
    ultimate_from_ : int or None
        The duration after the last, unless that one has the ultimate rate already.
    criterion_ : float
        Minus the log marginal likelihood, against that of the crude rates.
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features,)

    See Also
    --------
    sklearn_lapse.graduation.graduate_table : The same from cells, with `method`.

    References
    ----------
    Guillaume Biessy, "Whittaker-Henderson smoothing revisited", arXiv:2306.06932.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_lapse import WhittakerHendersonGraduator
    >>> crude = np.array([0.12, 0.09, 0.09, 0.07, 0.07, 0.6, 0.05, 0.06, 0.04, 0.04])
    >>> years = np.arange(1, 11).reshape(-1, 1)
    >>> model = WhittakerHendersonGraduator(shocks="auto")
    >>> model.fit(years, crude, sample_weight=[500] * 10).shocks_
    [6]
    >>> model.predict([[1], [6], [7], [30]]).round(2)
    array([0.11, 0.6 , 0.06, 0.04])
    """

    _cycle = 1  # durations that repeat after the data, and all that 0.2.0 stored

    # The target goes by its own name, which routing would take for metadata.
    __metadata_request__fit: ClassVar[dict[str, Any]] = {
        "rate": metadata_routing.UNUSED
    }

    def __init__(
        self,
        *,
        smoothing: float | Sequence[float] | str = "auto",
        order: int | Sequence[int] = 2,
        likelihood: str = "binomial",
        shocks: Sequence[int] | str | None = None,
        ultimate: float | None = None,
    ) -> None:
        self.smoothing = smoothing
        self.order = order
        self.likelihood = likelihood
        self.shocks = shocks
        self.ultimate = ultimate

    @all_or_nothing
    def fit(
        self, X: MatrixLike, rate: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Graduate the rates. Rows of one cell are added up, and cells may be absent.

        Parameters
        ----------
        X : frame or array of shape (n_rows, 1) or (n_rows, 2)
            Whole numbers. The last column is the duration.
        rate : array-like of shape (n_rows,)
            Events over exposure. It may be missing where there is no exposure.
        sample_weight : array-like of shape (n_rows,), default=None
            The exposure, by count. It decides how far the crude rates are believed.
        """
        likelihood = read_likelihood(self.likelihood)
        if self.ultimate is not None:
            check_number(self.ultimate, "ultimate", 0, likelihood.max_rate)
        table = read_features(self, X, reset=True)
        self._grid = grid = Grid.read(table, rate, sample_weight, likelihood)
        smoother = Smoother(grid.events, grid.exposure, self._read_orders(), likelihood)
        if not smoother.is_determined:
            warn(
                "Too few cells have events to fix the table's trend, so it leans "
                "toward the overall rate. Lower order, or add experience.",
                FitWarning,
            )
        try:
            surface = fit_surface(
                smoother, self._read_smoothing(), self._read_shocks(grid)
            )
        except np.linalg.LinAlgError:
            raise InputError(
                f"smoothing={self.smoothing!r} with order={self.order!r} leaves too "
                "few digits for this exposure. Lower either."
            ) from None
        self._store(smoother, surface, named_unit(table.names[-1]))
        last = grid.first_duration + grid.events.shape[1] - 1
        is_open = isinstance(self.shocks, str) and self.ultimate is None
        is_open &= self._cycle == 1
        if is_open and {last - 1, last} <= set(self.shocks_):
            warn(
                f"Durations {last - 1} and {last}, the last with exposure, are both "
                "taken for shocks, so the ultimate rate falls back to "
                f"{self._ultimate.mean():.3g}. If the change lasts, pass ultimate.",
                FitWarning,
            )
        return self

    def _per_axis(self, name: str, **limits: Any) -> list[Any]:
        """Check a parameter, and return its value for the age and for the duration."""
        given = getattr(self, name)
        values = [given] * self.n_features_in_ if np.ndim(given) == 0 else list(given)
        if len(values) != self.n_features_in_:
            raise InputError(
                f"{name} must be one number, or one for each of the "
                f"{self.n_features_in_} columns of X; got {given!r}."
            )
        for value in values:
            check_number(value, name, **limits)
        return [values[0], values[-1]]

    def _read_orders(self) -> tuple[int, int]:
        first, last = self._per_axis("order", low=1, high=MAX_ORDER, integer=True)
        return first, last

    def _read_smoothing(self) -> FloatArray | None:
        """Return the smoothing of both axes, or None if it is to be chosen."""
        if isinstance(self.smoothing, str):
            check_option(self.smoothing, "smoothing, if not a number,", ["auto"])
            return None
        return np.maximum(self._per_axis("smoothing", low=0), _NO_SMOOTHING)

    def _read_shocks(self, grid: Grid) -> list[int] | None:
        """Return the shocks as columns of the grid, or None if they are to be found."""
        if isinstance(self.shocks, str):
            check_option(self.shocks, "shocks, if not a list,", ["auto"])
            return None
        named = [] if self.shocks is None else np.ravel(self.shocks).tolist()
        observed = (
            grid.first_duration + np.flatnonzero(grid.exposure.any(axis=0))
        ).tolist()
        if absent := [t for t in named if t not in observed or isinstance(t, bool)]:
            raise InputError(
                f"shocks names {examples(absent)}, where there is no exposure to "
                f"measure one. Choose among the durations {observed[0]} to "
                f"{observed[-1]}."
            )
        return sorted({int(t) - grid.first_duration for t in named})

    def _store(self, smoother: Smoother, surface: Surface, unit: str | None) -> None:
        """Set the fitted attributes from a surface."""
        unflatten, rate = smoother.roughness.unflatten, smoother.likelihood.rate
        variances, smooth_variances = smoother.variances(surface)
        whole, smooth = unflatten(smoother.scores(surface)), unflatten(surface.smooth)
        tail = self._find_tail(rate(whole), rate(smooth), unit)
        self._cycle = tail.cycle if self.ultimate is None else 1

        # One column before the data, and those that repeat after. A shock holds there
        # only if it is an anniversary's.
        end = whole.shape[1]
        sources = within_last_year(np.arange(end + tail.cycle), tail.last, tail.cycle)
        held = (whole if tail.cycle > 1 else smooth)[:, sources.astype(np.intp)]
        self._scores = np.hstack(
            [smooth[:, :1], whole, held[:, end:][:, : self._cycle]]
        )
        if tail.is_thin and isinstance(self.smoothing, str):
            thin = np.setdiff1d(np.arange(tail.last + 1, end), surface.shocks)
            self._scores[:, 1 + thin] = held[:, thin]
        ends = unflatten(smooth_variances)
        self._errors = np.sqrt(
            np.hstack([ends[:, :1], unflatten(variances), ends[:, [-1] * self._cycle]])
        )
        self._likelihood = self.likelihood
        ultimate = rate(self._scores[:, -self._cycle :]).mean(axis=1)
        if self.ultimate is not None:
            with np.errstate(divide="ignore"):
                self._scores[:, -1] = smoother.likelihood.link(self.ultimate)
            ultimate[:] = self.ultimate
            self._errors[:, -1] = 0.0
        year = self._scores[:, -2 * self._cycle : -self._cycle]
        is_apart = self.ultimate is not None or not np.array_equal(
            year, self._scores[:, -self._cycle :]
        )
        self.ultimate_from_ = self._grid.first_duration + end if is_apart else None
        is_table = self.n_features_in_ == 2
        self._ultimate = ultimate
        self.smoothing_ = surface.smoothing if is_table else float(surface.smoothing[1])
        self.edf_ = float(surface.curvature.weights @ variances)
        self.shocks_ = [
            self._grid.first_duration + int(place) for place in surface.shocks
        ]
        self.criterion_ = float(surface.criterion)

    def _find_tail(
        self, rates: FloatArray, smooth: FloatArray, unit: str | None
    ) -> Tail:
        """Find the durations that hold for ever, at one mix of ages in all."""
        events, exposure = self._grid.events, self._grid.exposure
        mix = exposure.sum(axis=1) / exposure.sum()
        # A table's last column has a level, a slope and a bend to settle.
        events, exposure = np.sum([events, exposure], axis=1) / min(len(mix), 3)
        return find_tail(events, exposure, mix @ rates, mix @ smooth, unit)

    @property
    def ultimate_(self) -> float | pd.Series:
        """The rate after the last duration observed, by age if there are ages."""
        check_is_fitted(self, "edf_")
        if self.n_features_in_ == 1:
            return float(self._ultimate[0])
        ages = self._grid.first_age + np.arange(len(self._ultimate))
        return pd.Series(self._ultimate, ages, name="ultimate", copy=True)

    def _locate(self, X: MatrixLike) -> tuple[IntArray, IntArray]:
        """Return the cell of each row of X."""
        check_is_fitted(self, "edf_")
        table = read_features(self, X, reset=False)
        return self._grid.locate(table, read_places(table), self._cycle)

    def predict(self, X: MatrixLike) -> FloatArray:
        """Return the graduated rates, which are central ones for "poisson".

        Parameters
        ----------
        X : frame or array
            After the last duration observed, the rate is `ultimate_`. Before the first,
            without any shock, and at other ages, it is the nearest cell's, with a
            warning.
        """
        cells = self._locate(X)
        return read_likelihood(self._likelihood).rate(self._scores[cells])

    def predict_probability(self, X: MatrixLike) -> FloatArray:
        """Return the chance of leaving in each period, as a `RateTable` holds it.

        Parameters
        ----------
        X : frame or array
            As in `predict`, whose central rates m become 1 - exp(-m).
        """
        rates = self.predict(X)
        return rates if self._likelihood == "binomial" else -np.expm1(-rates)

    def predict_interval(self, X: MatrixLike, level: float = 0.95) -> FloatArray:
        """Return an interval for each underlying rate, given the smoothing and shocks.

        Parameters
        ----------
        X : frame or array
        level : float, default=0.95

        Returns
        -------
        ndarray of shape (n_rows, 2)
        """
        check_number(level, "level", 0, 1, closed=False)
        return self._limits(self._locate(X), level)

    def _limits(self, cells: tuple[IntArray, IntArray], level: float) -> FloatArray:
        """Return the lower and the upper limit of each cell's rate."""
        margins = np.outer(self._errors[cells], stats.norm.interval(level))
        scores = self._scores[cells][:, None] + margins
        return read_likelihood(self._likelihood).rate(scores)

    def _rates_and_limits(self, places: IntArray) -> tuple[FloatArray, FloatArray]:
        """Return rates and 95% limits by age and duration, without any warning."""
        cells = self._grid.cells(places, self._cycle)
        rates = read_likelihood(self._likelihood).rate(self._scores[cells])
        return rates, self._limits(cells, 0.95)

    def summary(self) -> pd.DataFrame:
        """Return the tests of `goodness_of_fit`, on the training cells."""
        check_is_fitted(self, "edf_")
        return goodness_of_fit(
            self._grid.events,
            self._grid.exposure,
            read_likelihood(self._likelihood).rate(self._scores[:, 1 : -self._cycle]),
            n_parameters=self.edf_,
            likelihood=self._likelihood,
        )
