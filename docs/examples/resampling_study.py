"""Undersample, see what that does to the predicted lapse rate, and undo it.

With no argument it runs on simulated policy-years. Given CASdatasets' US whole life
policies (uslapseagent) as a CSV file, it runs on those. A third is held out.
"""

import argparse
from dataclasses import dataclass
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from imblearn.pipeline import make_pipeline
from imblearn.under_sampling import RandomUnderSampler
from matplotlib.ticker import MaxNLocator, PercentFormatter
from sklearn.base import clone
from sklearn.calibration import CalibrationDisplay
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.metrics import log_loss, roc_auc_score

from sklearn_lapse import ResamplingDebiaser
from sklearn_lapse.datasets import make_rare_lapses
from sklearn_lapse.experience import actual_vs_expected

# Not DJIA: it is measured at exit, and so gives the outcome away.
US_FACTORS = [
    "acc.death.rider",
    "gender",
    "premium.frequency",
    "risk.state",
    "underwriting.age",
    "living.place",
]
US_NUMBERS = ["duration", "annual.premium", "surrender"]
COLOURS = {"Uncorrected": "C3", "Corrected": "C0"}


@dataclass
class Study:
    title: str
    X: pd.DataFrame
    rows: pd.DataFrame  # lapsed, exposure, policy, period
    period_name: str


def simulated_study(n_rows: int = 150_000) -> Study:
    book = make_rare_lapses(n_rows, random_state=0)
    rows = pd.DataFrame({"lapsed": book.target == "lapse", "period": book.period})
    rows = rows.assign(exposure=1.0, policy=rows.index)
    return Study("Simulated policy-years", book.data, rows, "Calendar period")


def us_study(path: Path) -> Study:
    """Give each policy a row per year. A surrender counts for its whole year."""
    types = dict.fromkeys(US_FACTORS, "category") | dict.fromkeys(US_NUMBERS, float)
    try:
        policies = pd.read_csv(path, usecols=list(types), dtype=types)
    except (OSError, ValueError) as error:
        raise SystemExit(f"Cannot read {path} as uslapseagent: {error}") from error
    if not policies["duration"].between(0, 400, inclusive="right").all():
        raise SystemExit("duration must be in quarters, above 0 and up to 400.")
    n_years = np.ceil(policies["duration"] / 4).astype(int)
    years = policies.loc[policies.index.repeat(n_years)].reset_index(names="policy")
    years["period"] = years.groupby("policy").cumcount() + 1
    remaining = years["duration"] / 4 - (years["period"] - 1)
    years["lapsed"] = (remaining <= 1) & (years["surrender"] == 1)
    years["exposure"] = remaining.clip(upper=1).mask(years["lapsed"], 1.0)
    X = years[[*US_FACTORS, "annual.premium", "period"]]
    rows = years[["lapsed", "exposure", "policy", "period"]]
    return Study("US whole life policies, as policy-years", X, rows, "Policy year")


def predict(X: pd.DataFrame, rows: pd.DataFrame, X_test: pd.DataFrame) -> dict:
    """Return the lapse rates that each model predicts for the held-out rows."""
    base = HistGradientBoostingClassifier(
        max_iter=50, max_leaf_nodes=8, early_stopping=False, random_state=0
    )
    sampler = RandomUnderSampler(random_state=0)
    y, exposure = rows["lapsed"], rows["exposure"]
    models = {
        # imbalanced-learn's pipeline cannot carry weights past a sampler.
        "Uncorrected": make_pipeline(sampler, clone(base)).fit(X, y),
        "Corrected": ResamplingDebiaser(base, sampler, random_state=0).fit(
            X, y, sample_weight=exposure, groups=rows["policy"]
        ),
        "Never resampled": clone(base).fit(X, y, sample_weight=exposure),
    }
    return {name: model.predict_proba(X_test)[:, 1] for name, model in models.items()}


def summarise(test: pd.DataFrame, rates: dict) -> pd.DataFrame:
    y, exposure = test["lapsed"], test["exposure"]
    tables = [
        actual_vs_expected(y, rate, exposure=exposure).assign(
            log_loss=log_loss(y, rate, sample_weight=exposure),
            auc=roc_auc_score(y, rate, sample_weight=exposure),
        )
        for rate in rates.values()
    ]
    return pd.concat(tables).set_axis(list(rates)).drop(columns="credibility")


def panels(title: str) -> tuple[plt.Figure, dict]:
    figure, axes = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
    figure.suptitle(f"{title}, held out")
    for name, ax in zip(COLOURS, axes, strict=True):
        ax.set_title(name, loc="left")
        ax.spines[["top", "right"]].set_visible(False)
        ax.yaxis.set_major_formatter(PercentFormatter(1))
    return figure, dict(zip(COLOURS, axes, strict=True))


def plot_calibration(study: Study, test: pd.DataFrame, rates: dict) -> plt.Figure:
    figure, axes = panels(study.title)
    for name, ax in axes.items():
        curve = CalibrationDisplay.from_predictions(
            test["lapsed"],
            rates[name],
            n_bins=10,
            strategy="quantile",
            name="Tenths of the rows",
            color=COLOURS[name],
            ax=ax,
        )
        limits = 0, 1.1 * max(curve.prob_pred.max(), curve.prob_true.max())
        ax.set(xlim=limits, ylim=limits, xlabel="Predicted", ylabel="Observed")
        ax.xaxis.set_major_formatter(PercentFormatter(1))
        ax.legend(loc="upper left", frameon=False)
    return figure


def plot_periods(study: Study, test: pd.DataFrame, rates: dict) -> plt.Figure:
    figure, axes = panels(study.title)
    for name, ax in axes.items():
        table = actual_vs_expected(
            test["lapsed"], rates[name], by=test["period"], exposure=test["exposure"]
        )
        expected = table["expected"] / table["exposure"]
        band = expected * table["lower"], expected * table["upper"]
        colour = COLOURS[name]
        ax.plot(table["actual"] / table["exposure"], "ok", ms=4, label="Observed")
        ax.plot(expected, color=colour, label="Predicted")
        ax.fill_between(
            table.index, *band, color=colour, alpha=0.2, lw=0, label="95% band"
        )
        ax.set(xlabel=study.period_name, ylabel="Lapse rate")
        ax.set_ylim(0, 1.2 * band[1].max())
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        ax.legend(loc="upper left", ncols=3, frameon=False, fontsize="small")
    return figure


def run(study: Study, output: Path) -> pd.DataFrame:
    """Fit, report and plot the study. Return its held-out figures."""
    policy = study.rows["policy"]
    held_out = (np.random.default_rng(0).random(policy.max() + 1) < 1 / 3)[policy]
    test = study.rows[held_out]
    rates = predict(study.X[~held_out], study.rows[~held_out], study.X[held_out])
    table = summarise(test, rates)
    sums = dict.fromkeys(["exposure", "actual", "expected"], "{:,.0f}".format)
    print(f"{study.title}: {len(policy):,} rows, {len(test):,} of them held out")
    print(table.to_string(float_format="%.4f", formatters=sums))

    output.mkdir(parents=True, exist_ok=True)
    for name, plot in [("calibration", plot_calibration), ("periods", plot_periods)]:
        figure = plot(study, test, rates)
        figure.savefig(output / f"resampling_{name}.png", dpi=100)
        plt.close(figure)
    print(f"The plots are in {output}")
    return table


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", type=Path, help="uslapseagent's CSV file")
    parser.add_argument("--output", type=Path, default=Path("output"))
    arguments = parser.parse_args()
    study = us_study(arguments.data) if arguments.data else simulated_study()
    run(study, arguments.output)
