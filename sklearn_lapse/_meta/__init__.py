"""Handing rows, weights, groups, offsets and labels to someone else's estimator."""

from ._adapt import Columns, adapt, adapt_to_columns, declare_levels
from ._classifier import BaseMetaClassifier
from ._estimators import (
    DefaultPartsMixin,
    OffsetScoreMixin,
    OwnEstimatorMixin,
    ProbabilitiesMixin,
    all_or_nothing,
    offset_argument,
    requests,
)
from ._folds import make_folds
from ._hand_over import takes_weights
from ._labels import (
    Relabelled,
    check_frozen_classes,
    peeling_tree,
    predict_base,
    predict_classes,
    read_event,
)
from ._sample import Sample, join_scores
from ._scoring import (
    LEAST_SURVIVAL,
    LogLikelihoodScorer,
    log_likelihood,
    log_likelihood_scorer,
)
from ._walk import (
    final_step,
    frozen_model,
    grids,
    is_frozen,
    is_ours,
    is_sampler,
    settings,
    unwrap,
    walk,
)

__all__ = [
    "LEAST_SURVIVAL",
    "BaseMetaClassifier",
    "Columns",
    "DefaultPartsMixin",
    "LogLikelihoodScorer",
    "OffsetScoreMixin",
    "OwnEstimatorMixin",
    "ProbabilitiesMixin",
    "Relabelled",
    "Sample",
    "adapt",
    "adapt_to_columns",
    "all_or_nothing",
    "check_frozen_classes",
    "declare_levels",
    "final_step",
    "frozen_model",
    "grids",
    "is_frozen",
    "is_ours",
    "is_sampler",
    "join_scores",
    "log_likelihood",
    "log_likelihood_scorer",
    "make_folds",
    "offset_argument",
    "peeling_tree",
    "predict_base",
    "predict_classes",
    "read_event",
    "requests",
    "settings",
    "takes_weights",
    "unwrap",
    "walk",
]
