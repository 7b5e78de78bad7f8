"""True probabilities from classifiers that were trained on resampled rows."""

from ._corrections import correct_prior_shift
from ._debiaser import ResamplingDebiaser

__all__ = ["ResamplingDebiaser", "correct_prior_shift"]
