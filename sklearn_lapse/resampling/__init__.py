"""True probabilities from classifiers that were trained on resampled rows."""

from ._debiaser import ResamplingDebiaser
from ._prior_shift import correct_prior_shift

__all__ = ["ResamplingDebiaser", "correct_prior_shift"]
