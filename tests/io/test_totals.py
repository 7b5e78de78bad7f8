"""Totals, subtotals and the other marks of a pivot table."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from sklearn_lapse.exceptions import GuessWarning, InputError

from .test_read_table import read

KEYS = ["channel", "year", "duration"]
CELLS = pd.MultiIndex.from_product(
    [["Agent", "Bank"], [2020, 2021], [1, 2, 3]], names=KEYS
).to_frame(index=False)
CELLS["exposure"] = np.random.default_rng(0).uniform(900, 3000, 12).round(2)
CELLS["lapses"] = np.random.default_rng(1).integers(0, 200, 12)


def sums(cells, **labels):
    return pd.DataFrame([labels | cells[["exposure", "lapses"]].sum().to_dict()])


def pivot(name, on_top=False, repeats=True):
    """Return the cells with subtotals on two levels, as a spreadsheet lays them out."""
    parts = []
    for channel, own in CELLS.groupby("channel"):
        block = []
        for year, cells in own.groupby("year"):
            total = sums(cells, channel=channel, year=name(year))
            block += [total, cells] if on_top else [cells, total]
        total = sums(own, channel=name(channel))
        parts += [total, *block] if on_top else [*block, total]
    parts.append(sums(CELLS, channel="Grand Total"))
    table = pd.concat(x.astype(object) for x in parts)[list(CELLS)]
    for key in () if repeats else KEYS[:2]:
        table[key] = table[key].mask(table[key] == table[key].shift())
    return table


def cube(label):
    """Return the cells with every margin, as a database gives them."""
    parts = [CELLS]
    for k in range(7):
        kept = [key for j, key in enumerate(KEYS) if k >> j & 1]
        margin = CELLS.assign(**{key: label for key in KEYS if key not in kept})
        parts.append(margin.groupby(KEYS, as_index=False).sum())
    return pd.concat(parts)


@pytest.mark.parametrize(
    "table",
    [
        pivot("{} Total".format),
        pivot("Total {}".format, on_top=True),
        pivot("{} Ergebnis".format, repeats=False),
        pivot(lambda _: "Subtotal"),
        cube("All"),
        cube("Total"),
        cube(""),
        cube("NULL"),
        pd.concat([sums(CELLS, channel="All channels"), CELLS.astype(object)]),
    ],
)
@pytest.mark.parametrize("form", ["csv", "european", "xlsx"])
def test_totals_of_any_level_and_place_are_skipped(tmp_path, table, form):
    table = table[list(CELLS)].astype({"exposure": float, "lapses": int})
    table["rate"] = table["lapses"] / table["exposure"]
    content = io.BytesIO()
    if form == "xlsx":
        table.to_excel(content, index=False, engine="xlsxwriter")
    else:
        marks = {"sep": ";", "decimal": ","} if form == "european" else {}
        table.to_csv(content, index=False, float_format="%.2f", **marks)
    with pytest.warns(GuessWarning) as heard:
        found = read(tmp_path, content.getvalue())
    assert "skipped" in str(heard[0].message)
    assert_frame_equal(found.drop(columns="rate"), CELLS)


@pytest.mark.parametrize(
    "text",
    [
        "product,n,lapses\nA,1000,100\nB,900,45\nAll,1900,145\n",
        "product,exposure,lapses\nA,1000,100\nB,900,45\nAll,1901,145\n",  # rounded
        "product,n,lapses\nA,1000,100\nB,900,45\n,1900,145\n",
        'product,n,lapses\nA,"1,000.5",100\nB,900,45\nAll,"1,900.5",145\n',
        "product,n,lapses\nA,1000,100\nB,900,45\nAll lines of business,1900,145\n",
        "channel,product,policies,lapses\nA,x,1000,100\nA,y,900,45\nA,,1900,145\n",
        "duration,rate\n1,0.1\n2,0.05\nTotal,0.08\n",
        "policy,status,premium\nA,active,5\nB,active,6\nTotal policies,,2\n",
        "policy,premium\nA,5\nB,6\n-----,-----\n",
    ],
)
def test_a_last_row_that_is_no_data_is_skipped(tmp_path, text):
    with pytest.warns(GuessWarning, match="row 4.* is skipped"):
        assert len(read(tmp_path, text)) == 2


@pytest.mark.parametrize(
    "text",
    [
        "from,to,rate\n1,1,0.1\n2,2,0.08\n3,5,0.05\n6,,0.03\n",
        "a,b,c\n1,1,0.1\n2,2,0.08\n3,5,0.05\n6,,0.23\n",
        "product,rate\nA,0.02\nB,0.03\nAll,0.05\n",
        "product,lapse rate (%)\nA,2\nB,3\nAll,5\n",
        "product,duration,rate\nA,1,0.1\nB,2,0.1\nAll,3,0.2\n",
        "product,exposure,lapses\nA,1000,100\nB,900,45\nAll,700,145\n",
        "product,exposure,lapses\nA,1000,100\nB,900,45\nTotal Care,700,45\n",
        "product,exposure,lapses\nA,1000,100\nTotal Care,1000,45\nAll,1000,7\n",
        "product,exposure,lapses\nA,1000,100\nB,900,45\n,700,45\n",
        "policy,product,age,term\n1,A,30,5\n2,B,40,5\n3,Lump Sum,50,\n",
    ],
)
def test_rows_that_are_no_sums_stay_without_a_word(tmp_path, text):
    assert len(read(tmp_path, text)) == text.count("\n") - 1


@pytest.mark.parametrize(
    "last", ["Total,700,45", "A Total,700,45", "All,1950,150", "All,1900,77"]
)
def test_a_total_that_does_not_add_up_stays_with_a_warning(tmp_path, last):
    with pytest.warns(GuessWarning, match="Row 4 looks like a total, but is not"):
        found = read(
            tmp_path, f"product,exposure,lapses\nA,1000,100\nB,900,45\n{last}\n"
        )
    assert len(found) == 3


def test_a_lone_total_is_not_an_empty_table(tmp_path):
    with warnings.catch_warnings(action="ignore"):
        assert len(read(tmp_path, "product,exposure\nTotal,5\n")) == 1
        with pytest.raises(InputError, match="'duration' holds 'Total' in row 3"):
            read(tmp_path, "duration,rate\n1,0.1\nTotal,0.3\n2,0.1\n3,0.1\n")


def test_labels_that_are_shown_once_hold_for_the_rows_below(tmp_path):
    text = "channel,duration,rate\nAgent,1,0.1\n,2,0.05\nBank,1,0.2\n,2,0.1\n"
    with pytest.warns(GuessWarning, match="blank in 'channel' is taken to repeat"):
        found = read(tmp_path, text)
    assert found["channel"].tolist() == ["Agent", "Agent", "Bank", "Bank"]
    assert read(tmp_path, text, text="channel")["channel"].isna().sum() == 2
    census = "channel,policy,age\nAgent,1,30\n,2,31\nBank,3,32\n,4,33\n"
    assert read(tmp_path, census)["channel"].isna().sum() == 2


def test_a_databases_margins_are_skipped_in_parquet_too(tmp_path):
    content = (
        cube(-1).replace(-1, None).infer_objects().reset_index(drop=True).to_parquet()
    )
    with pytest.warns(GuessWarning, match="24 totals, from row 13 on"):
        assert_frame_equal(read(tmp_path, content), CELLS, check_dtype=False)
