"""How a cell's events vary about its rate."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit, xlogy

from .._inputs import FloatArray, Mask, check_option


class Likelihood(NamedTuple):
    link: Callable[[Any], Any]
    rate: Callable[[Any], Any]
    cumulant: Callable[[Any], Any]
    most: float  # the largest rate

    def variance(self, rates: Any) -> Any:
        """Return that of the events in one unit of exposure."""
        return rates * (1 - rates / self.most)

    def deviance(
        self, events: FloatArray, exposure: FloatArray, scores: FloatArray
    ) -> float:
        # A thin cell may have more events than exposure, and then has no best rate.
        seen = exposure > 0
        events, exposure, scores = events[seen], exposure[seen], scores[seen]
        crude = np.minimum(events / exposure, self.most)
        rest = -events if self.most > 1 else xlogy(exposure * (1 - crude), 1 - crude)
        fitted = events * scores - exposure * self.cumulant(scores)
        return 2 * float((xlogy(events, crude) + rest - fitted).sum())

    def exceeds_exposure(self, events: FloatArray, exposure: FloatArray) -> Mask:
        """Tell the cells that have too many events to be a probability's.

        An event in a cut period has less than one of exposure, so a thin cell may have
        a few more events than that. Many more mean that the units differ.
        """
        return (events > exposure + 3 + 3 * np.sqrt(exposure)) & (self.most == 1)


def _softplus(scores: Any) -> Any:
    return np.logaddexp(0, scores)


BINOMIAL = Likelihood(logit, expit, _softplus, 1.0)
_LIKELIHOODS = {
    "binomial": BINOMIAL,
    "poisson": Likelihood(np.log, np.exp, np.exp, np.inf),
}


def read_likelihood(name: Any) -> Likelihood:
    check_option(name, "likelihood", list(_LIKELIHOODS))
    return _LIKELIHOODS[name]
