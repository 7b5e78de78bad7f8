"""From a census to a lapse table: cells, a lasso model, a check, and graduation.

By default the policies are simulated, so the table can be compared with the true rates.
Or give it the European savings census of the R package CASdatasets, as a CSV file.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from sklearn_lapse import FusedTrendLassoLogitCV
from sklearn_lapse.assumptions import RateTable
from sklearn_lapse.datasets import make_census
from sklearn_lapse.experience import actual_vs_expected, cells_to_rows, expose_cells
from sklearn_lapse.graduation import graduate_table
from sklearn_lapse.plot import ActualVsExpectedDisplay, RateTableDisplay


def simulated_study(n_policies: int = 50_000) -> Bunch:
    book = make_census(n_policies, random_state=0)
    factors = ["issue_age", "channel", "gender"]
    return Bunch(
        title=f"{n_policies:,} simulated policies",
        cells=expose_cells(book.census, factors, end=book.end, target="surrender"),
        factors=factors,
        segment={"channel": "Agent"},
        graduation={"smooth_ages": True},
        truth=book.rates.loc["Agent"],
    )


def savings_study(path: Path) -> Bunch:
    """Read the census as it was exported, with its own names and the extract's date."""
    census = pd.read_csv(path)
    options = {
        "issue_date": "issue.date",
        "exit_date": "termination.date",
        "status": "lapse.reason",
        "target": "Surrender",
        "end": "2007-12-31",
    }
    for side in ("next", "previous"):
        cells = expose_cells(
            census, ["underwriting.age", "gender"], anniversary_exit=side, **options
        )
        first = cells.query("duration == 1")[["Surrender", "exposure"]].sum()
        rate = first["Surrender"] / first["exposure"]
        print(f"Year 1's rate is {rate:.2%} with anniversary_exit={side!r}")
    names = {"underwriting.age": "issue_age", "Surrender": "surrender"}
    return Bunch(
        title=f"{len(census):,} real policies, with anniversary_exit='previous'",
        cells=cells.rename(columns=names),
        factors=["issue_age", "gender"],
        segment={"gender": "Male"},
        graduation={"method": "whittaker"},  # no decay curve has these shocks
        truth=None,
    )


def fit_model(cells: pd.DataFrame, features: list[str]) -> FusedTrendLassoLogitCV:
    X, y, params, cell = cells_to_rows(
        cells, "surrender", "exposure", return_params=True, return_groups=True
    )
    penalties = {"duration": "fused", "issue_age": "trend"}
    model = FusedTrendLassoLogitCV(penalties, alphas=25, eps=1e-5, refit=True)
    return model.fit(X[features], y, groups=cell, **params)


def make_table(model: FusedTrendLassoLogitCV, study: Bunch) -> RateTable:
    """Graduate the rates that the book would have in one segment."""
    cells, features = study.cells, list(model.feature_names_in_)
    rate = model.predict_proba(cells[features].assign(**study.segment))[:, 1]
    result = graduate_table(cells, rate * cells["exposure"], **study.graduation)
    return RateTable.from_graduation(result)


def errors_against(
    truth: pd.DataFrame, own: pd.DataFrame, table: pd.DataFrame
) -> pd.Series:
    """Compare the model's table with those of the segment's own experience."""
    direct = graduate_table(own, "surrender")
    candidates = {
        "crude rates": direct.crude,
        "graduated": direct.rates,
        "graduated, smooth_ages=True": graduate_table(
            own, "surrender", smooth_ages=True
        ).rates,
        "Whittaker-Henderson": graduate_table(
            own, "surrender", method="whittaker"
        ).rates,
        "lasso, then graduated": table,
    }
    weight = direct.exposure / own["exposure"].sum()
    return pd.Series(
        {
            name: np.nansum(abs(rates / truth - 1) * weight)
            for name, rates in candidates.items()
        }
    )


def run(output: Path, study: Bunch | None = None) -> pd.Series | None:
    """Write the table and its plots. Return the errors, if the truth is known."""
    study = study or simulated_study()
    cells, features = study.cells, ["duration", *study.factors]
    print(
        f"{study.title}: {cells['exposure'].sum():,.0f} policy-years and "
        f"{cells['surrender'].sum():,} surrenders, in {len(cells):,} cells"
    )
    model = fit_model(cells, features)
    effects = model.coef_table().query("feature in ['channel', 'gender']")
    print(effects[["feature", "level", "odds_ratio"]].round(2).to_string(index=False))

    ((factor, level),) = study.segment.items()
    own = cells[cells[factor] == level]
    table = make_table(model, study)
    print(f"\nSurrender rates, {factor} {level}")
    print(table.to_grid().iloc[::10, :10].round(3).to_string())
    print("\nThe segment's own experience against that table")
    sums = actual_vs_expected(
        own["surrender"],
        table.predict(own),
        by=own["duration"],
        exposure=own["exposure"],
        counts=True,
    )
    print(sums.round(2).to_string())

    output.mkdir(parents=True, exist_ok=True)
    table.write(output / "lapse_table.csv", layout="grid")
    for name, display in {
        "lapse_table": RateTableDisplay.from_table(table),
        "actual_vs_expected": ActualVsExpectedDisplay(sums).plot(),
    }.items():
        display.figure_.savefig(output / f"{name}.png", dpi=90)
        plt.close(display.figure_)
    print(f"\nThe table and the plots are in {output}")
    if study.truth is None:
        return None
    errors = errors_against(study.truth, own, table.to_grid())
    print("\nMean relative error against the true rates, weighted by exposure")
    print(errors.to_string(float_format="{:.1%}".format))
    return errors


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("census", type=Path, nargs="?", help="the savings census")
    parser.add_argument("--output", type=Path, default=Path("output"))
    arguments = parser.parse_args()
    run(arguments.output, arguments.census and savings_study(arguments.census))
