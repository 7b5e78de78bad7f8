"""A search that was stored by 0.1.0 looks for its scorer here."""

from .._meta import LogLikelihoodScorer as _LogLikelihoodScorer

__all__ = ["_LogLikelihoodScorer"]
