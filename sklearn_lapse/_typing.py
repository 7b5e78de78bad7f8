"""Types of the arguments that many estimators and functions share."""

from collections.abc import Hashable, Iterable, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
from narwhals.stable.v2.typing import IntoDataFrame
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.model_selection import BaseCrossValidator

# X: an array, a list of rows, a sparse matrix, or a pandas, polars or Arrow table.
MatrixLike: TypeAlias = ArrayLike | pd.DataFrame | IntoDataFrame | sparse.sparray

# by: the name of a column of X or a list of names, or the labels themselves.
Grouping: TypeAlias = Hashable | Sequence[Hashable] | MatrixLike

# cv: a number of folds, a splitter, or pairs of training and test rows.
Folds: TypeAlias = (
    int | BaseCrossValidator | Iterable[tuple[ArrayLike, ArrayLike]] | None
)

RandomStateLike: TypeAlias = int | np.random.RandomState | np.random.Generator | None
