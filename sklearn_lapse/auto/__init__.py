"""A lapse model that finds its own bands, trends, time axes and interactions."""

from ._estimator import AutoLapseClassifier, TimeAxis

__all__ = ["AutoLapseClassifier", "TimeAxis"]
