"""Copulas from their textbook formulas, and samples from pyvinecopulib directly."""

import numpy as np
import pyvinecopulib as pv

# Each has a tau between 0.25 and 0.55.
PARAMETERS = {
    "gaussian": [0.6],
    "student": [0.6, 4.0],
    "clayton": [1.5],
    "gumbel": [1.8],
    "frank": [5.0],
    "joe": [2.2],
    "bb1": [0.6, 1.4],
    "bb6": [1.4, 1.4],
    "bb7": [1.6, 0.9],
    "bb8": [3.5, 0.85],
    "tawn1": [3.0, 0.5],
    "tawn2": [3.0, 0.5],
}
SYMMETRIC = ("gaussian", "student", "frank")
CASES = [
    (family, rotation)
    for family in PARAMETERS
    for rotation in ([0] if family in SYMMETRIC else [0, 90, 180, 270])
]


def bicop(family, rotation, parameters=None):
    parameters = PARAMETERS[family] if parameters is None else parameters
    if family.startswith("tawn"):
        theta, delta = parameters
        parameters = [1, delta, theta] if family == "tawn1" else [delta, 1, theta]
        family = "tawn"
    column = np.array(parameters, dtype=float)[:, None]
    return pv.Bicop(getattr(pv.BicopFamily, family), rotation, column)


def tawn_cdf(u, v, theta, d1, d2, rotation):
    """The distribution function, turned counter-clockwise."""

    def plain(u, v):
        x, y = -np.log(u), -np.log(v)
        joint = ((d1 * x) ** theta + (d2 * y) ** theta) ** (1 / theta)
        return np.exp(-((1 - d1) * x + (1 - d2) * y + joint))

    return {
        0: plain(u, v),
        90: v - plain(v, 1 - u),
        180: u + v - 1 + plain(1 - u, 1 - v),
        270: u - plain(1 - v, u),
    }[rotation]
