"""The study's moves, withdrawals, market and review, on simulated books."""

import warnings

import numpy as np
import pandas as pd
from books import base_rate, live, new_policies
from measure import heading, row

from sklearn_lapse.assumptions import RateTable
from sklearn_lapse.datasets import make_savings_book
from sklearn_lapse.study import Study, StudyPlan, run_study

N_BOOKS = 20
SHAPES = {
    "A steady rise": lambda spread: np.exp(25 * spread),
    "Flat up to +0.5%, then steep": lambda spread: 1 + 70 * (spread - 0.005).clip(0),
}


def study(source: pd.DataFrame, end: object = "2024-12-31", **options: object) -> Study:
    with warnings.catch_warnings(action="ignore"):
        return run_study(StudyPlan(source=source, target="Lapse", end=end, **options))


def moves_and_withdrawals() -> None:
    """End each study a year early, and compare it with the truth and that year."""
    errors, is_covered, end = [], [], pd.Timestamp("2023-12-31")
    for seed in range(N_BOOKS):
        book = make_savings_book(slope=0, random_state=seed)
        files = {"withdrawals": book.withdrawals, "values": book.account_values}
        found = study(
            book.policies, end, movements=book.movements, states="PaidUp", **files
        )
        cells = found.moves.evidence.assign(total=lambda x: x["fitted"] * x["exposure"])
        sums = cells.groupby(["state", "to"])[["total", "exposure"]].sum()
        rate = sums.loc["PaidUp", "Lapse"]
        young = found.withdrawals.table.iloc[0]
        old = book.policies.loc[book.policies["issue_date"] <= end, "policy"]
        later = book.withdrawals[book.withdrawals["date"] > end]
        paid = later["amount"][later["policy"].isin(old)].sum()
        forecast = found.withdrawals.next_year.loc["withdrawn"]
        errors.append(
            {
                "Lapse when paid-up": rate["total"] / rate["exposure"] / 0.12,
                "Frequency": young["frequency"] / book.truth["frequency"],
                "Share": young["share"] / book.truth["share"],
                "Next year's withdrawals": forecast["expected"] / paid,
            }
        )
        is_covered.append(forecast["lower"] <= paid <= forecast["upper"])
    heading(f"{N_BOOKS} savings books", "Figure", "Mean error", "Worst")
    for name, ratios in pd.DataFrame(errors).items():
        row(name, f"{ratios.mean() - 1:+.1%}", f"{(ratios - 1).abs().max():.1%}")
    print(f"Next year's limits held in {sum(is_covered)} of {N_BOOKS}.")


def market_book(shape: object, seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return a census and its market, which wanders. Each year has 5% of noise."""
    rng = np.random.default_rng(seed)
    months = pd.date_range("2008-01-01", "2024-12-01", freq="MS")
    path = pd.Series(rng.normal(size=len(months))).ewm(alpha=0.04, adjust=False).mean()
    rates = 0.03 + 0.012 * ((path - path.mean()) / path.std()).to_numpy()
    noise = np.exp(rng.normal(0, 0.05, 20))

    def rate(rows: pd.DataFrame) -> np.ndarray:
        market = rates[months.searchsorted(rows["date"], "right") - 1]
        multiplier = shape(market - rows["credited"].to_numpy())
        return 1 - (1 - base_rate(rows)) ** (multiplier * noise[rows["year"] - 2008])

    policies = new_policies(rng, 20_000, "2008-01-01")
    policies["credited"] = rng.choice([0.025, 0.03, 0.035], len(policies))
    return live(rng, policies, rate), pd.DataFrame({"date": months, "yield": rates})


def market() -> None:
    heading(
        "The market", "True multiplier", "Curve", "Found", "Mean error", "Limits hold"
    )
    for name, shape in (SHAPES | {"None": np.ones_like}).items():
        books = [market_book(shape, 200 + seed) for seed in range(N_BOOKS)]
        for curve in ("sigmoid", "copula") if name in SHAPES else ("sigmoid",):
            options = {"credited": "credited", "curve": curve, "factors": ["channel"]}
            found = [study(x, market=rates, **options).market for x, rates in books]
            table = pd.concat(each.table for each in found)
            table = table[(table["source"] == "observed") & (table["spread"] != 0)]
            truth = shape(table["spread"])
            row(
                name,
                curve,
                f"{sum(each.is_clear for each in found)} of {N_BOOKS}",
                f"{(table['multiplier'] / truth - 1).abs().mean():.1%}",
                f"{((table['lower'] <= truth) & (truth <= table['upper'])).mean():.0%}",
            )


def reviewed(seed: int, n_policies: int, ratio: float) -> tuple[pd.DataFrame, int]:
    """Return the old table's gaps and the banks' exits, if those are `ratio` of its."""
    rng = np.random.default_rng(seed)
    grid = pd.MultiIndex.from_product(
        [["Agent", "Bank", "Broker"], range(1, 9)], names=["channel", "duration"]
    ).to_frame(index=False)
    old = RateTable(grid.assign(rate=base_rate(grid)), ["channel", "duration"])
    census = live(
        rng,
        new_policies(rng, n_policies, "2008-01-01"),
        lambda rows: base_rate(rows) * np.where(rows["channel"] == "Bank", ratio, 1),
    )
    n_exits = len(census.query("channel == 'Bank' and status == 'Lapse'"))
    return study(census, expected=old).review.gaps, n_exits


def review() -> None:
    heading("The review", "The banks' rates", "Their exits", "No gap", "Bank named")
    for n_policies, ratio in [(6000, 1), (40_000, 1), (5200, 1.25), (7900, 0.75)]:
        found = [reviewed(300 + seed, n_policies, ratio) for seed in range(N_BOOKS)]
        row(
            f"{ratio:.0%} of the old table's",
            f"{np.mean([n_exits for _, n_exits in found]):,.0f}",
            f"{sum(gaps.empty for gaps, _ in found)} of {N_BOOKS}",
            f"{sum('Bank' in gaps['level'].tolist() for gaps, _ in found)}",
        )


if __name__ == "__main__":
    moves_and_withdrawals()
    market()
    review()
