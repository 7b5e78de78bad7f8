"""From the solution at one alpha to the model that is kept."""

from dataclasses import replace
from typing import NamedTuple

from .._glm import Fit, LinearModel
from .._inputs import FloatArray, is_fitting_a_base
from .._messages import examples, warn
from ..exceptions import FitWarning
from ._path import LassoProblem
from ._separation import name_levels, vanished_leverage
from ._training import Training
from ._uncertainty import with_errors, without_selection

_THIN = 500  # observations


class Kept(NamedTuple):
    model: LinearModel
    fit: Fit
    separation: str | None  # a warning that the model's intervals must still give


def keep_penalised(training: Training, problem: LassoProblem, fit: Fit) -> Kept:
    null, leverage = problem.null_model, None
    if not _warn_of_ceiling(training, problem, fit) and null.used.sum() > 1:
        leverage = vanished_leverage(null, problem.loss, problem.null_fit.coef)
    model = LinearModel(training.layout, training.by_class(fit.coef), None)
    result = "Its rate there comes out as 0. Give that column a penalty"
    return Kept(model, fit, _report(training, problem, leverage, result))


def maximum_likelihood(training: Training, problem: LassoProblem) -> Kept:
    (model, fit), leverage = problem.unpenalised(), None
    if not _warn_of_ceiling(training, problem, fit):
        leverage = vanished_leverage(model, problem.loss, fit.coef)
    result = "Its rate there comes out as 0. Raise alpha above 0"
    separation = _report(training, problem, leverage, result)
    return Kept(with_errors(training, model, fit.coef), fit, separation)


def refit(training: Training, problem: LassoProblem, kept: FloatArray) -> Kept:
    model, fit, loss, leverage = problem.refit(kept, training.unit)
    result = (
        "So that its rate is not 0, the refit adds half an observation. Raise alpha"
    )
    separation = _report(training, problem, leverage, result)
    problem = replace(problem, loss=loss)
    _warn_of_ceiling(training, problem, fit)
    unselected = without_selection(training, problem, fit.coef)
    found = replace(with_errors(training, model, fit.coef), unselected=unselected)
    return Kept(found, fit, separation)


def _report(
    training: Training, problem: LassoProblem, leverage: FloatArray | None, result: str
) -> str | None:
    """Warn of separation, or return the warning if these rows are a meta-estimator's.

    Its binary problems and states separate by design. So may a large level among
    several classes, as the state paid-up rules out active.
    """
    if leverage is None:
        return None
    places, may_be_ruled_out = [], len(leverage) > 2 or is_fitting_a_base()
    observations = may_be_ruled_out * problem.loss.weights / training.unit
    for label, own in zip(training.counted_classes.tolist(), leverage, strict=True):
        if (own * _THIN > observations).any():
            levels = name_levels(training.layout, problem.loss, own > 0)
            where = examples(levels) or "some rows that the columns set apart"
            places.append(f"class {label!r} never occurs in {where}")
    if not places:
        return None
    message = f"Separation: {'; '.join(places)}. {result}, or merge such levels."
    if is_fitting_a_base():
        return message
    warn(message, FitWarning)
    return None


def _warn_of_ceiling(training: Training, problem: LassoProblem, fit: Fit) -> bool:
    if not problem.loss.reaches_ceiling(fit.coef):
        return False
    levels = examples(training.levels_past_exposure()) or "some rows"
    warn(
        f"The events exceed the exposure in {levels}, so the rate there is held just "
        "below 1. Merge such thin levels with others, or raise alpha.",
        FitWarning,
    )
    return True
