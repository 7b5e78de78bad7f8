"""Which statuses mean that a policy is in force, and which that it has left."""

from typing import Any

import numpy as np
import pandas as pd

from .._inputs import IntArray, Mask, examples, warn_of_lookalikes

_IN_FORCE = "in_force"  # the label, where the census has none of its own


class Statuses:
    """A status column as codes into `labels`, with -1 for a missing or blank one."""

    def __init__(self, column: pd.Series) -> None:
        self.name = column.name
        codes, found = pd.factorize(column, sort=True)
        kept = np.array([bool(str(label).strip()) for label in found], dtype=bool)
        self.codes = np.append(np.where(kept, kept.cumsum() - 1, -1), -1).take(codes)
        self.labels: list[Any] = found[kept].tolist()
        warn_of_lookalikes(self.labels, f"Column {self.name!r}")

    def rows_with(self, wanted: Any, parameter: str) -> Mask:
        """Find the rows with one or several statuses, each of which must occur."""
        wanted = _as_list(wanted)
        if absent := [label for label in wanted if label not in self.labels]:
            raise ValueError(
                f"{parameter} names {examples(absent)}, which never occurs in column "
                f"{self.name!r}. Its statuses are "
                f"{examples(self.labels, 20) or 'all missing'}."
            )
        return self._among(wanted)

    def while_in_force(
        self, in_force: Any, is_target: Mask, is_dated: Mask, has_left: Mask
    ) -> IntArray:
        """Return the code that each policy has until it leaves, after checking it.

        `has_left` marks exit dates up to the study's end, and `is_dated` all of them.
        """
        self._refuse(is_target & ~is_dated, "a target status but no exit date")
        self._refuse(has_left & (self.codes < 0), "an exit date but no status")
        labels = _as_list(in_force) or self._infer_in_force(is_dated, has_left)
        stays = self._among(labels)
        self._refuse(stays & has_left, "an exit date but the status of one in force")
        self._refuse(
            ~stays & ~is_dated & (self.codes >= 0),
            "an exit status but no exit date",
            f" Only {examples(labels)} counts as in force: to name all the statuses "
            "that do, pass in_force=[...].",
        )
        if labels[0] not in self.labels:
            self.labels.append(labels[0])
        return np.where(stays, self.codes, self.labels.index(labels[0]))

    def _infer_in_force(self, is_dated: Mask, has_left: Mask) -> list[Any]:
        """Take the commonest status among the policies that have no exit date."""
        undated, left = (
            np.bincount(self.codes[rows] + 1, minlength=len(self.labels) + 1)[1:]
            for rows in (~is_dated, has_left)
        )
        votes, blanks = undated * (undated > left), (~is_dated & (self.codes < 0)).sum()
        if votes.any() and votes.max() >= blanks:
            return [self.labels[votes.argmax()]]
        if not all(isinstance(label, str) for label in self.labels):
            raise ValueError(
                f"No status in column {self.name!r} marks a policy in force. Pass the "
                "code to give such rows, as in in_force=0."
            )
        return [_IN_FORCE]

    def _among(self, wanted: list[Any]) -> Mask:
        return np.array([label in wanted for label in self.labels] + [False])[
            self.codes
        ]

    def _refuse(self, bad: Mask, fault: str, hint: str = "") -> None:
        if bad.any():
            first = bad.argmax()
            label = [*self.labels, None][self.codes[first]]
            raise ValueError(
                f"{bad.sum():,} of {len(bad):,} policies have {fault}; the first, at "
                f"position {first}, has {label!r} in column {self.name!r}. Correct or "
                f"remove those rows.{hint}"
            )


def _as_list(labels: Any) -> list[Any]:
    if labels is None:
        return []
    return list(labels) if pd.api.types.is_list_like(labels) else [labels]
