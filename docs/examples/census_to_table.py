"""From a census to a lapse table: exposure, a lasso model, and graduation.

The policies are simulated, so the table can be compared with the true rates.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from sklearn_lapse import FusedTrendLassoLogitCV
from sklearn_lapse.datasets import make_census
from sklearn_lapse.experience import expose
from sklearn_lapse.graduation import graduate_table
from sklearn_lapse.plot import GraduationDisplay, RateTableDisplay

FEATURES = ["duration", "issue_age", "channel", "gender"]
CHANNEL = "Agent"


def fit_model(rows: pd.DataFrame) -> FusedTrendLassoLogitCV:
    penalties = {"duration": "fused", "issue_age": "trend"}
    model = FusedTrendLassoLogitCV(penalties, alphas=25, eps=1e-5, refit=True)
    return model.fit(
        rows[FEATURES],
        rows["surrendered"],
        sample_weight=rows["exposure"],
        groups=rows["policy"],
    )


def graduate_model(model: FusedTrendLassoLogitCV, rows: pd.DataFrame) -> Bunch:
    """Graduate the rates that the whole book would have in one channel."""
    rate = model.predict_proba(rows[FEATURES].assign(channel=CHANNEL))[:, 1]
    return graduate_table(rows, rate * rows["exposure"], smooth_ages=True)


def run(output: Path, n_policies: int = 50_000) -> pd.Series:
    """Write the table and its plots, and return each table's error."""
    book = make_census(n_policies, random_state=0)
    rows = expose(book.census, end=book.end, target="surrender")
    rows["surrendered"] = rows["status"] == "surrender"
    print(
        f"{n_policies:,} simulated policies: {rows['exposure'].sum():,.0f} "
        f"policy-years and {rows['surrendered'].sum():,} surrenders"
    )
    model = fit_model(rows)
    effects = model.coef_table().query("feature in ['channel', 'gender']")
    print(effects[["feature", "level", "odds_ratio"]].round(2).to_string(index=False))

    table = graduate_model(model, rows)
    print(f"\nGraduated surrender rates, channel {CHANNEL}")
    print(table.rates.loc[::10, :10].round(3).to_string())

    # For comparison, the channel's own experience without a model.
    own = rows[rows["channel"] == CHANNEL]
    direct = graduate_table(own, "surrendered")
    smooth = graduate_table(own, "surrendered", smooth_ages=True)
    output.mkdir(parents=True, exist_ok=True)
    table.rates.to_csv(output / "lapse_table.csv")
    for name, display in {
        "lapse_table": RateTableDisplay.from_table(table),
        "graduation": GraduationDisplay.from_table(smooth, 40),
    }.items():
        display.figure_.savefig(output / f"{name}.png", dpi=90)
        plt.close(display.figure_)

    candidates = {
        "crude rates": direct.crude,
        "graduated": direct.rates,
        "graduated, smooth_ages=True": smooth.rates,
        "lasso, then graduated": table.rates,
    }
    truth, weight = book.rates.loc[CHANNEL], direct.exposure / own["exposure"].sum()
    errors = pd.Series(
        {
            name: np.nansum(abs(rates / truth - 1) * weight)
            for name, rates in candidates.items()
        }
    )
    print("\nMean relative error against the true rates, weighted by exposure")
    print(errors.to_string(float_format="{:.1%}".format))
    print(f"\nThe table and the plots are in {output}")
    return errors


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=Path("output"))
    run(parser.parse_args().output)
