import base64
import hashlib
import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.compose import make_column_transformer
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from sklearn_lapse import FusedTrendLassoLogit, MultiStateModel
from sklearn_lapse.assumptions import RateTable
from sklearn_lapse.datasets import make_multistate_panel
from sklearn_lapse.io import load_model
from sklearn_lapse.report import study_report

ODD = ["<script>alert(1)</script>", "=1+1", "$a_b$ & 東京"]
rng = np.random.default_rng(0)
X = pd.DataFrame(
    {"<b>channel": rng.choice(ODD, 20_000), "duration": rng.integers(1, 7, 20_000)}
)
YEAR, SIZE = rng.integers(2019, 2025, len(X)), rng.lognormal(0, 0.5, len(X))
RATE = (0.04 + 0.2 / X["duration"] ** 2) * np.where(X["<b>channel"] == "=1+1", 1.6, 1)
y = (rng.random(len(X)) < RATE).to_numpy()
OLD = RateTable(pd.DataFrame({"duration": [1, 2], "rate": [0.2, 0.05]}), "duration")


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.addresses, self.text = set(), [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [
            value for name, value in attributes if name in ("src", "href")
        ]

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    (source := folder / "rows.csv").write_text("rows")
    model = FusedTrendLassoLogit({"duration": "fused"}, alpha=0).fit(X, y)
    report = study_report(
        model, X, y, amount=SIZE, period=YEAR, expected=OLD, source=source, title=ODD[0]
    )
    report.save(folder)
    return report, model, folder


def test_the_files_hold_the_model_and_its_table(saved):
    _, model, folder = saved
    expected = model.predict_proba(X)[:, 1]
    assert_allclose(RateTable.read(folder / "assumptions.xlsx").predict(X), expected)
    assert_allclose(load_model(folder / "model.json").predict_proba(X)[:, 1], expected)
    for sheet, factor in {"Rates up": 1.5, "Rates down": 0.5}.items():
        stressed = RateTable.read(folder / "assumptions.xlsx", sheet=sheet)
        assert_allclose(stressed.predict(X), factor * expected)


def test_the_numbers_are_those_of_the_rows(saved):
    report, model, _ = saved
    predicted, text = model.predict_proba(X)[:, 1], " ".join(report.findings)
    assert f"{y.sum():,} exits in 20,000 policy-years, or {y.mean():.1%} a year" in text
    assert f"By amount, actual exits are {SIZE @ y / (SIZE @ predicted):.0%}" in text
    assert f"{y.sum() / OLD.predict(X).sum():.0%} of those that the old table" in text
    assert f"are {y.sum() / OLD.predict(X).sum() - 1:.0%} higher on average" in text
    assert "The rates held in the back-test: in 2022 to 2024" in text
    assert not report.cautions
    checks = report.sheets["Actual vs expected"].query(
        "factor == 'duration' and basis == 'amount'"
    )
    assert_allclose(checks["actual"], np.bincount(X["duration"], SIZE * y)[1:])
    past, last = YEAR < 2024, YEAR == 2024
    earlier = FusedTrendLassoLogit({"duration": "fused"}, alpha=0).fit(X[past], y[past])
    held_out = report.sheets["Back-test"].iloc[-1]
    assert held_out["expected"] == pytest.approx(
        earlier.predict_proba(X[last])[:, 1].sum()
    )
    first = report.sheets["Run-off"].iloc[1]
    lapsing = predicted[last].mean()
    assert_allclose(
        first[["base", "up", "mass"]],
        [1 - lapsing, 1 - 1.5 * lapsing, 0.6 * (1 - lapsing)],
    )


def test_the_page_is_whole_and_keeps_labels_as_text(saved):
    report, _, folder = saved
    page = Page((folder / "report.html").read_text(encoding="utf-8"))
    assert not page.tags & {"b", "link"}
    assert ODD[0] not in report.html  # the only scripts are the page's own
    assert all(each.startswith(("#", "data:image/svg+xml")) for each in page.addresses)
    assert all(label in page.text for label in ODD)
    for name in (b"rows", (folder / "model.json").read_bytes()):
        assert hashlib.sha256(name).hexdigest() in page.text
    pictures = [
        ElementTree.fromstring(base64.b64decode(each.partition(",")[2]))
        for each in page.addresses
        if "," in each
    ]
    assert set(ODD) <= {text for each in pictures for text in each.itertext()}
    assert not any(each.findall(".//{*}script") for each in pictures)
    assert "Left out" not in report.html


def test_the_workbook_keeps_labels_as_text(saved):
    book = openpyxl.load_workbook(saved[2] / "assumptions.xlsx")
    cells = [cell for sheet in book for row in sheet for cell in row]
    assert book.sheetnames[0] == "Rates"
    assert "=1+1" in {cell.value for cell in cells}
    assert {cell.data_type for cell in cells} == {"s", "n"}


def test_a_wave_that_no_model_predicts_comes_first():
    wave = rng.random(len(X)) < RATE * np.where(YEAR == 2024, 2, 1)
    report = study_report(FusedTrendLassoLogit().fit(X, wave), X, wave, period=YEAR)
    assert re.match(
        r"The model does not predict later periods.* (19|20|21)\d% in 2024",
        report.findings[0],
    )


def test_another_librarys_model_on_polars_is_stored_as_its_table(tmp_path):
    frame = pl.from_pandas(X.assign(size=SIZE))
    encoder = make_column_transformer(
        (OneHotEncoder(), ["<b>channel"]), remainder="passthrough"
    )
    model = make_pipeline(
        encoder,
        HistGradientBoostingClassifier(max_iter=20, max_depth=2, learning_rate=0.3),
    )
    labels = np.where(y, "lapse", "active")
    report = study_report(model.fit(frame, labels), frame, labels, keys=["duration"])
    report.save(tmp_path)
    for duration in (1, 4):
        rows = frame.with_columns(duration=duration)
        found = load_model(tmp_path / "model.json").predict({"duration": [duration]})
        assert found == pytest.approx(model.predict_proba(rows)[:, 1].mean(), rel=0.01)
    assert "There is no back-test" in " ".join(report.findings)
    assert "model.json holds its table" in report.html


def test_an_array_and_a_continuous_column():
    rows = np.column_stack([X["duration"], SIZE])[:3000]
    model = LogisticRegression().fit(rows, y[:3000])
    table = study_report(model, rows, y[:3000]).table
    found = table.predict(pd.DataFrame(rows, columns=["x0", "x1"]))
    assert np.median(abs(found / model.predict_proba(rows)[:, 1] - 1)) < 0.01


def test_a_table_is_judged_as_it_stands_and_a_monthly_one_stays_monthly(tmp_path):
    monthly = RateTable(OLD.to_frame(), "duration", period="month")
    report = study_report(monthly, X, y, exposure=np.full(len(X), 0.5), period=YEAR)
    assert_allclose(
        report.sheets["Back-test"]["expected"].sum(), OLD.predict(X).sum() / 2
    )
    report.save(tmp_path)
    for found in (
        RateTable.read(tmp_path / "assumptions.xlsx"),
        load_model(tmp_path / "model.json"),
    ):
        assert found.period == "month"
        assert_allclose(found.predict(X), OLD.predict(X))


def test_an_offset_is_part_of_the_table():
    model = FusedTrendLassoLogit(alpha=0).fit(
        X[["<b>channel"]], y, offset=OLD.offset(X)
    )
    report = study_report(model, X, y, offset=OLD, period=YEAR)
    expected = model.predict_proba(X[["<b>channel"]], OLD.offset(X))[:, 1]
    assert_allclose(report.table.predict(X), expected)
    assert not report.cautions


def test_one_exit_of_a_multistate_model():
    panel = make_multistate_panel(1000, random_state=0)
    model = MultiStateModel().fit(panel.data, panel.target)
    report = study_report(model, panel.data, panel.target, pos_label="lapse")
    assert f"{(panel.target == 'lapse').sum():,} exits by lapse" in " ".join(
        report.findings
    )


def test_a_failed_save_leaves_the_folder_as_it_was(saved, tmp_path):
    (tmp_path / "report.html").write_text("last year's")
    (tmp_path / "model.json").mkdir()
    with pytest.raises(IsADirectoryError):
        saved[0].save(tmp_path)
    assert {each.name for each in tmp_path.iterdir()} == {"report.html", "model.json"}
    assert (tmp_path / "report.html").read_text() == "last year's"


def test_bad_arguments(saved):
    model = saved[1]
    with pytest.raises(TypeError, match="classifier with predict_proba"):
        study_report(LinearRegression().fit(X[["duration"]], y), X, y)
    with pytest.raises(TypeError, match="RateTable or a function"):
        study_report(model, X, y, offset=np.zeros(len(X)))
    with pytest.raises(ValueError, match="keys names 'age'"):
        study_report(model, X, y, keys=["age"])
    with pytest.raises(
        ValueError, match=r"expected table does not fit.*'duration' holds"
    ):
        study_report(
            model,
            X,
            y,
            expected=RateTable(
                pd.DataFrame({"duration": [2], "rate": 0.1}), "duration"
            ),
        )


def test_rates_that_miss_their_own_experience_head_the_report():
    flat = FusedTrendLassoLogit(alpha=10).fit(X, y)
    first = study_report(flat, X, y).findings[0]
    ratio = y[X["duration"] == 1].mean() / y.mean()
    assert f"experience by duration: at 1, actual exits are {ratio:.0%} of" in first
    fitted = FusedTrendLassoLogit({"duration": "fused"}, alpha=0).fit(X, y)
    assert "own experience" not in " ".join(study_report(fitted, X, y).findings)
