"""What we export, in the programs that it is for."""

import shutil
from importlib.resources import files

import heavylight
import modelx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sklearn_lapse.assumptions import RateTable
from sklearn_lapse.exceptions import DataWarning, InputError

from .tables import BY_YEAR, table_of

LIFELIB = files("lifelib") / "libraries"
# These programs leave pandas to choose its engine for workbooks.
pytestmark = pytest.mark.filterwarnings("ignore:The default engine for reading")


def in_heavylight(table, path):
    table.write(path, layout="heavylight")
    if path.suffix == ".csv":
        return heavylight.Table.read_csv(path)
    return heavylight.Table.read_excel(path, "Rates")


@pytest.mark.parametrize("name", ["t.csv", "t.xlsx"])
@pytest.mark.parametrize("durations", [[1, 2, 3], [1, "2-2", "3+"]])
def test_heavylight_looks_up_the_rates_that_were_typed_in(tmp_path, name, durations):
    rates = np.arange(1, 37).reshape(3, 2, 2, 3) / 100
    table = table_of(
        rates.ravel(),
        age=["< 30", "[30, 50)", ">= 50"],
        plan=["b", "A"],
        term=[10, 25],
        duration=durations,
    )
    theirs = in_heavylight(table, tmp_path / name)
    ages = {0: 0, 29.999: 0, 30: 1, 49: 1, 50: 2, 99: 2}
    years = {1: 0, 2: 1, 3: 2, 60: 2}
    for age, i in ages.items():
        for year, k in years.items():
            assert theirs[age, "b", 25, year] == rates[i, 0, 1, k]
            assert theirs[age, "A", 10, year] == rates[i, 1, 0, k]


def test_heavylight_repeats_the_last_year_of_a_monthly_table(tmp_path):
    months = np.arange(1, 25)
    table = table_of(np.where(months % 12, 0.002, 0.08), "month", duration=months)
    theirs = in_heavylight(table, tmp_path / "t.csv")
    assert theirs[np.array([24, 25, 359, 360])].tolist() == [0.08, 0.002, 0.002, 0.08]


@pytest.mark.parametrize("name", ["t.csv", "t.xlsx"])
@pytest.mark.parametrize("label", ["NA", "None", "n/a"])
def test_a_label_that_pandas_takes_for_missing_survives(tmp_path, name, label):
    table = table_of([0.1, 0.2, 0.3, 0.4], region=["EU", label], duration=[1, 2])
    assert heavylight.Table(table.to_sheet("heavylight"))[label, 2] == 0.4
    with pytest.warns(DataWarning, match=f"the file has '_{label}'"):
        assert in_heavylight(table, tmp_path / name)[f"_{label}", 2] == 0.4
    assert RateTable.read(tmp_path / name).to_frame().equals(table.to_frame())


def test_labels_that_heavylight_takes_for_numbers_are_named(tmp_path):
    table = table_of([0.1, 0.2], plan=["007", "010"])
    with pytest.warns(DataWarning, match="'007', '010' for numbers"):
        assert in_heavylight(table, tmp_path / "t.csv")[7] == 0.1


def test_basic_term_gives_its_published_value_from_our_file(tmp_path):
    own_rates = table_of([0.1, 0.08, 0.06, 0.04, 0.02], duration=range(1, 6))
    own_rates.write(tmp_path / "t.xlsx", layout="lifelib")
    sheet = pd.read_excel(tmp_path / "t.xlsx", "Lapse", index_col=0)
    model = modelx.read_model(LIFELIB / "basiclife/BasicTerm_ME")
    try:
        projection = model.Projection
        projection.lapse_table = sheet["rate"].to_numpy()
        projection.lapse_rate.set_formula(
            "lambda t: lapse_table[np.maximum(duration(t), 0)]"
        )
        assert projection.pv_net_cf().sum() == pytest.approx(215_146_132.07, abs=0.01)
    finally:
        model.close()


def value_in_integrated_life(folder, sheet):
    """Return the present values, with this sheet in a copy of the model."""
    shutil.copytree(LIFELIB / "appliedlife", folder)
    workbook = folder / "input_tables/assumptions_202312.xlsx"
    with pd.ExcelWriter(
        workbook, "openpyxl", mode="a", if_sheet_exists="replace"
    ) as writer:
        sheet.to_excel(writer, sheet_name="Lapse", index=False)
    model = modelx.read_model(folder / "IntegratedLife")
    try:
        return model.Run[1].GMXB.result_pv().to_numpy()
    finally:
        model.close()


def test_integrated_life_gives_the_same_from_our_sheet_as_from_typed_rates(tmp_path):
    rates = {f"L00{k}": [0.05 * k, 0.04 * k, 0.02 * k] for k in range(1, 5)}
    typed = pd.DataFrame({x: own + own[-1:] * 97 for x, own in rates.items()})
    table = table_of(np.ravel([*rates.values()]), lapse_id=rates, duration=[1, 2, 3])
    table.write(tmp_path / "t.xlsx", layout="lifelib")
    ours = pd.read_excel(tmp_path / "t.xlsx", "Lapse")
    assert_allclose(ours, table.to_sheet("lifelib"))
    found = value_in_integrated_life(tmp_path / "ours", ours)
    typed = typed.rename_axis("duration").reset_index()
    assert np.isfinite(found).all()
    assert_allclose(found, value_in_integrated_life(tmp_path / "typed", typed))


def test_lifelibs_own_workbook_is_read_and_never_loses_its_other_sheets(tmp_path):
    path = tmp_path / "assumptions.xlsx"
    shutil.copy(LIFELIB / "appliedlife/input_tables/assumptions_202312.xlsx", path)
    theirs = pd.read_excel(path, "Lapse", index_col=0)
    table = RateTable.read(path, ["lapse_id", "duration"], sheet="Lapse")
    rows = {"lapse_id": ["L002"] * len(theirs), "duration": theirs.index}
    assert_allclose(table.predict(rows), theirs["L002"])
    before = path.read_bytes()
    for options in ({"sheet": "Lapse"}, {"sheet": "New"}, {"layout": "lifelib"}, {}):
        with pytest.raises(InputError, match="would replace them all"):
            BY_YEAR.write(path, **options)
    assert path.read_bytes() == before
