"""A lapse study: fit by cross-validation, read the model, check it on a hold-out.

With no argument it runs on simulated policies. Given the cells of the Society of
Actuaries' 2014 post-level term study, it trains on the years before 2010 and
tests on the rest.
"""

import argparse
import time
from dataclasses import dataclass
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.metrics import log_loss

from sklearn_lapse import FusedTrendLassoLogitCV
from sklearn_lapse.datasets import make_multistate_panel
from sklearn_lapse.experience import actual_vs_expected, cells_to_rows
from sklearn_lapse.plot import (
    ActualVsExpectedDisplay,
    CalibrationDisplay,
    CrossValidationDisplay,
    FactorEffectDisplay,
    FactorImportanceDisplay,
    LiftDisplay,
)

SOA_FACTORS = [
    "duration",
    "gender",
    "issue_age",
    "face_amount",
    "post_level_premium_structure",
    "premium_jump_ratio",
    "risk_class",
    "premium_mode",
]
# The ordered factors whose labels sort into their order.
SOA_BANDS = {
    "issue_age": r"\d+(-\d+|\+)",
    "face_amount": r"[A-D]\. [-+< \dkM]+",
    "premium_jump_ratio": r"[A-X]\. +[\d.]+ (- [\d.]+|AND UP)",
}
SOA_MEASURES = ["exposure_count", "lapse_count", "exposure_amount", "lapse_amount"]


@dataclass
class Study:
    title: str
    model: FusedTrendLassoLogitCV
    X: pd.DataFrame
    rows: pd.DataFrame  # lapsed, exposure, amount, held_out, and groups or period
    main_factor: str


def simulated_study() -> Study:
    panel = make_multistate_panel(50_000, random_state=0)
    rows = pd.DataFrame(
        {
            "lapsed": (panel.target == "lapse").astype(int),
            "exposure": 1.0,
            "amount": panel.amount,
            "groups": panel.groups,
            "held_out": panel.groups % 4 == 0,
        }
    )
    model = FusedTrendLassoLogitCV(panel.penalties, refit=True, verbose=1)
    title = "Simulated policy-years; a quarter of the contracts is held out"
    return Study(title, model, panel.data, rows, "entry_age")


def read_soa_cells(path: Path) -> pd.DataFrame:
    """Read the file, and give its ordered factors their order."""
    columns = [*SOA_FACTORS, *SOA_MEASURES, "policy_year"]
    try:
        cells = pd.read_csv(
            path, usecols=columns, dtype=dict.fromkeys(SOA_FACTORS, str)
        )
    except (OSError, ValueError) as error:
        raise SystemExit(
            f"Cannot read {path} as the SOA study's comma-separated UTF-8 file: {error}"
        ) from error
    for name in SOA_FACTORS:
        cells[name] = (
            cells[name]
            .str.normalize("NFKC")
            .str.strip()
            .str.replace("\N{EN DASH}", "-")
        )
    # An unknown jump is not the largest one: as missing, it stays out of the order.
    cells["premium_jump_ratio"] = cells["premium_jump_ratio"].mask(
        cells["premium_jump_ratio"] == "Y. Unknown"
    )
    orders = {"duration": ["6-9", "10", "11", "12", "13+"]}
    for name, pattern in SOA_BANDS.items():
        labels = cells[name].dropna().drop_duplicates()
        orders[name] = sorted(labels[labels.str.fullmatch(pattern)])
    for name, order in orders.items():
        if strange := set(cells[name].dropna()) - set(order):
            raise SystemExit(f"{name} holds {strange}; expected only {order}.")
        cells[name] = pd.Categorical(cells[name], order, ordered=True)
    if cells.empty:
        raise SystemExit(f"{path} has no rows below its header.")
    for name in ("policy_year", *SOA_MEASURES):
        unreadable = cells[name][pd.to_numeric(cells[name], errors="coerce").isna()]
        if len(unreadable):
            raise SystemExit(
                f"{name} is '{unreadable.iloc[0]}' in data row "
                f"{unreadable.index[0] + 1}. Give plain numbers, without totals."
            )
    return cells


def soa_study(path: Path) -> Study:
    cells = read_soa_cells(path)
    X, lapsed, exposure = cells_to_rows(cells, "lapse_count", "exposure_count")
    amount = np.where(
        lapsed, X["lapse_amount"], X["exposure_amount"] - X["lapse_amount"]
    )
    if negative := np.count_nonzero(amount < 0):
        print(
            f"{negative} cell(s) lapse more amount than is exposed; none stays there."
        )
    rows = pd.DataFrame(
        {
            "lapsed": lapsed,
            "exposure": exposure,
            "amount": amount.clip(0) / np.where(exposure > 0, exposure, np.inf),
            "period": X["policy_year"].to_numpy(),
            "held_out": X["policy_year"].to_numpy() >= 2010,
        }
    )
    model = FusedTrendLassoLogitCV(
        interactions="auto", half_life="auto", adaptive=True, refit=True, verbose=1
    )
    title = "SOA post-level term study (2014); the years from 2010 are held out"
    X = X[SOA_FACTORS].reset_index(drop=True)
    return Study(title, model, X, rows, "premium_jump_ratio")


def held_out_score(train: pd.DataFrame, test: pd.DataFrame, rate: np.ndarray) -> float:
    """Return 1 - deviance / deviance of the training mean."""
    mean = np.full(len(test), np.average(train["lapsed"], weights=train["exposure"]))
    model, null = (
        log_loss(test["lapsed"], p, sample_weight=test["exposure"])
        for p in (rate, mean)
    )
    return 1 - model / null


def print_model(model: FusedTrendLassoLogitCV) -> None:
    table = model.coef_table().drop(columns="class")
    if "by_level" in table:
        table = table[(table["by_level"] == "") | (table["coefficient"] != 0)]
        print("\nInteraction effects of zero are in coefficients.csv only.")
    formats = {"exposure": "{:,.0f}".format}
    print(table.to_string(index=False, float_format="%.3f", formatters=formats))


def run(study: Study, output: Path) -> float:
    """Fit, report and plot the study. Return its held-out score."""
    print(study.title)
    model, held_out = study.model, study.rows["held_out"]
    train, test = study.rows[~held_out], study.rows[held_out]
    X_test = study.X[held_out]

    start = time.perf_counter()
    model.fit(
        study.X[~held_out],
        train["lapsed"],
        sample_weight=train["exposure"],
        groups=train.get("groups"),
        period=train.get("period"),
    )
    seconds = time.perf_counter() - start
    print_model(model)
    if len(gains := model.interaction_gains_):
        print("\nPairs tried, with their gain in held-out deviance")
        print(gains.to_string(index=False, float_format="%.2g"))
    output.mkdir(parents=True, exist_ok=True)
    model.coef_table().to_csv(output / "coefficients.csv", index=False)

    rate = model.predict_proba(X_test)[:, 1]
    compared = {
        "actual": test["lapsed"],
        "predicted": rate,
        "exposure": test["exposure"],
    }
    displays = {"cross_validation": CrossValidationDisplay.from_estimator(model)}
    displays["importance"] = FactorImportanceDisplay.from_estimator(model)
    displays["lift"] = LiftDisplay.from_predictions(**compared)
    displays["calibration"] = CalibrationDisplay.from_predictions(**compared)
    for basis, amount in (("count", None), ("amount", test["amount"])):
        tables = [
            actual_vs_expected(**compared, by=by, amount=amount)
            for by in (X_test["duration"], None)
        ]
        sums = dict.fromkeys(["exposure", "actual", "expected"], "{:,.0f}".format)
        print(f"\nHold-out actual against expected by duration, by {basis}")
        print(pd.concat(tables).to_string(float_format="%.3f", formatters=sums))
    print("The bands are those of chance alone. Calendar years differ by more, and")
    print("cells that give only mean amounts make the band by amount too narrow.")
    for name in ("duration", study.main_factor):
        displays[f"effect_{name}"] = FactorEffectDisplay.from_estimator(model, name)
        displays[f"actual_vs_expected_{name}"] = (
            ActualVsExpectedDisplay.from_predictions(**compared, by=X_test[name])
        )
    for name, display in displays.items():
        display.figure_.savefig(output / f"{name}.png", dpi=130)
        plt.close(display.figure_)

    score = held_out_score(train, test, rate)
    print(f"\nFitted {len(train):,} rows in {seconds:.1f} s (solver {model.solver_!r})")
    print(f"alpha = {model.alpha_:.3g}, with {model.n_parameters_} parameters")
    if model.half_life_ is not None:
        print(f"Half-life of the weights, in years: {model.half_life_:g}")
    print(f"Hold-out score (1 - deviance / null deviance): {score:.4f}")
    print(f"The table and the plots are in {output}")
    return score


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", type=Path, help="the SOA study's CSV file")
    parser.add_argument("--output", type=Path, default=Path("output"))
    arguments = parser.parse_args()
    study = soa_study(arguments.data) if arguments.data else simulated_study()
    run(study, arguments.output)
