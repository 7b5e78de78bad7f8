"""Value lifelib's BasicTerm_ME under a fitted lapse table, and under its stresses.

The table is fitted to simulated policies. This example alone needs lifelib, which
`make lifelib` installs.
"""

from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd

from sklearn_lapse import WhittakerHendersonGraduator
from sklearn_lapse.assumptions import RateTable
from sklearn_lapse.datasets import make_census
from sklearn_lapse.experience import expose_cells

# lifelib's own assumption, by policy year. The last rate holds for ever.
OWN_RATES = RateTable(
    pd.DataFrame({"duration": range(1, 6), "rate": [0.10, 0.08, 0.06, 0.04, 0.02]}),
    "duration",
)
# Policies that are yet to be issued have negative durations, and no lapses.
LOOK_UP = "lambda t: lapse_table[np.maximum(duration(t), 0)]"


def fit_table() -> RateTable:
    book = make_census(50_000, random_state=0)
    cells = expose_cells(book.census, end=book.end, target="surrender")
    crude = cells["surrender"] / cells["exposure"]
    model = WhittakerHendersonGraduator(shocks="auto")
    model.fit(cells[["duration"]], crude, sample_weight=cells["exposure"])
    return RateTable.from_estimator(model, {"duration": range(1, 17)})


def by_completed_years(table: RateTable, n_years: int = 121) -> np.ndarray:
    """Return annual rates as an array whose place 0 is the first policy year."""
    return (
        table.per("year", durations=True)
        .count_from(1)
        .predict(np.arange(1, n_years + 1)[:, None])
    )


def present_value(projection: Any, table: RateTable) -> float:
    projection.lapse_table = by_completed_years(table)
    return float(projection.pv_net_cf().sum())


def main() -> None:
    import modelx

    model = modelx.read_model(files("lifelib") / "libraries/basiclife/BasicTerm_ME")
    model.Projection.lapse_rate.set_formula(LOOK_UP)
    fitted = fit_table()
    tables = {
        "lifelib's own rates": OWN_RATES,
        "fitted, base": fitted,
        "fitted, up": fitted.stress("up"),
        "fitted, down": fitted.stress("down"),
    }
    print("Present value of the net cash flow")
    for name, table in tables.items():
        print(f"{name:20} {present_value(model.Projection, table):16,.2f}")


if __name__ == "__main__":
    main()
