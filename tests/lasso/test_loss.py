"""The loss and its design, against dense arithmetic and numerical derivatives."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime

from sklearn_lapse import FusedTrendLassoLogit
from sklearn_lapse._inputs import as_table
from sklearn_lapse.lasso._training import RowArguments

from .reference import PENALTIES, make_study


def read_loss(X, y, weights=None, offset=None, **options):
    return (
        FusedTrendLassoLogit(**options)
        ._read(as_table(X), y, RowArguments(weights, offset))
        .loss
    )


@pytest.mark.parametrize(("n_classes", "reference"), [(2, None), (3, None), (3, 2)])
def test_derivatives(n_classes, reference):
    loss = read_loss(
        *make_study(200, n_classes),
        penalties=PENALTIES,
        reference_class=reference,
        interactions=[("region", "age"), ("region", "premium")],
    )
    point = np.random.default_rng(0).normal(0, 0.1, loss.coef_shape)

    def gradient(flat):
        return loss.value_and_gradient(flat.reshape(point.shape))[1].ravel()

    slopes = approx_fprime(point.ravel(), lambda x: loss.value(x.reshape(point.shape)))
    assert_allclose(gradient(point), slopes, atol=1e-6)
    assert_allclose(
        loss.hessian(point), approx_fprime(point.ravel(), gradient), atol=1e-6
    )


def test_value_survives_logits_that_overflow():
    loss = read_loss([[-1.0], [1.0], [1.0], [-1.0]], [0, 1, 0, 1])
    value, gradient = loss.value_and_gradient(np.array([[0.0, 2000.0]]))
    assert value == pytest.approx(1000)
    assert_allclose(gradient, [[0, 0.5]])


def test_collapsing_equal_rows_keeps_the_function():
    X, y, weights, _ = make_study(n_classes=3)
    loss = read_loss(X.drop(columns="premium").astype("category"), y, weights)
    collapsed = loss.collapse()
    point = np.random.default_rng(0).normal(size=loss.coef_shape)
    assert collapsed.design.shape[0] == 7 * 5 * 3
    assert collapsed.value(point) == pytest.approx(loss.value(point))
    assert_allclose(collapsed.hessian(point), loss.hessian(point), atol=1e-14)


def test_sandwich_of_two_wide_factors():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.integers(0, 1600, (5000, 2))).astype("category")
    weights = rng.random(len(X))
    design = read_loss(X, np.arange(len(X)) % 2).design
    dense = np.column_stack([np.ones(len(X)), pd.get_dummies(X, drop_first=True)])
    vector = rng.normal(size=dense.shape[1])
    assert_allclose(
        design.sandwich(weights) @ vector, weights * (dense @ vector) @ dense
    )
