"""One table, as many people would type it."""

import contextlib
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sklearn_lapse.assumptions import RateTable
from sklearn_lapse.assumptions._alignment import align_to_rows
from sklearn_lapse.exceptions import GuessWarning, InputError

YEARS = np.array([1, 2, 3, 4, 5, 6, 30])
AGENT = np.array([0.12, 0.08, 0.05, 0.05, 0.05, 0.03, 0.03])
ROWS = pd.DataFrame(
    {"channel": np.repeat(["Agent", "Bank"], 7), "duration": np.tile(YEARS, 2)}
)
BANDS = ["1", "2", "3-5", "6+"]
RATES = {"Agent": [0.12, 0.08, 0.05, 0.03], "Bank": [0.24, 0.16, 0.1, 0.06]}


def lines(*rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def down(header, labels=BANDS, form="{}", after=()):
    """Durations down, and a column for each channel."""
    cells = ([form.format(x) for x in rates] for rates in RATES.values())
    return lines(
        [header], *((*row, *after) for row in zip(labels, *cells, strict=True))
    )


def across(header, after=()):
    """Channels down, and a column for each duration."""
    return lines([header], *([name, *own, *after] for name, own in RATES.items()))


def long(header, form):
    """A row for each cell, in which `n` is a count that differs by row."""
    cells = [(x, *cell) for x in RATES for cell in zip(BANDS, RATES[x], strict=True)]
    rows = (
        [form.format(channel=x, year=year, rate=rate, n=9000 - 700 * k)]
        for k, (x, year, rate) in enumerate(cells)
    )
    return lines([header], *rows)


def percentages(text):
    for rate in {*RATES["Agent"], *RATES["Bank"]} - {0.1}:
        text = text.replace(str(rate), str(round(100 * rate)))
    return text.replace("0.1", "10")


HEAD = "Policy Year,Agent,Bank"
PLAIN = {
    "down": down(HEAD),
    "year": down("Year,Agent,Bank"),
    "worded": down(HEAD, ["Year 1", "Year 2", "Years 3-5", "Ultimate"]),
    "ordinals": down(HEAD, ["1st", "2nd", "3rd-5th", "thereafter"]),
    "spelt": down(HEAD, ["First year", "Second year", "Year 3 to Year 5", "Renewal"]),
    "ultimate in brackets": down(HEAD, [1, 2, "3 \u2013 5", "6+ (ultimate)"]),
    "years in brackets": down(HEAD, [1, 2, "3 to 5", "Ultimate (6+)"]),
    "at least": down(HEAD, [1, 2, "3-5", "\u22656"]),
    "above": down(HEAD, [1, 2, "3-5", ">5"]),
    "closed last band": down(HEAD, [1, 2, "3-5", "6-99"]),
    "from 0": down(HEAD, [0, 1, "2-4", "5+"]),
    "under 1": down(HEAD, ["<1", 1, "2-4", "5+"]),
    "spans": down(HEAD, ["0-1", "1-2", "2-5", "5+"]),
    "spans in years": down(HEAD, ["<1 year", "1-2 years", "2-5 years", "5+ years"]),
    "other case": down("POLICY YEAR,AGENT,bank"),
    "percent signs": down(HEAD, form="{:.0%}"),
    "quoted": down('"Policy Year","Agent","Bank"', [f'"{x}"' for x in BANDS], '"{}"'),
    "semicolons": down(HEAD).replace(",", ";").replace(".", ","),
    "percent headings": percentages(down("Policy Year,Agent (%),Bank (%)")),
    "rate headings": down("Policy Year,Agent lapse rate,Bank lapse rate"),
    "prefixes": down("duration,lapse_agent,lapse_bank"),
    "from and to": down("From,To,Agent,Bank", ["1,1", "2,2", "3,5", "6,99"]),
    "no end": down("Year from,Year to,Agent,Bank", ["1,1", "2,2", "3,5", "6,"]),
    "open ends": down("dur_min,dur_max,Agent,Bank", ["0,1", "1,2", "2,5", "5,999"]),
    "across": across("Channel,1,2,3-5,6+"),
    "across, worded": across("Channel,Year 1,Year 2,Years 3-5,Ultimate"),
    "across, short": across("Channel,PY1,PY2,PY3-5,PY6+"),
    "across, from 0": across("Channel,Dur 0,Dur 1,Dur 2-4,Dur 5+"),
    "across, percent": percentages(across("Channel,Y1 %,Y2 %,Y3-5 %,Y6+ %")),
    "no corner": across(",Year 1,Year 2,Years 3-5,Year 6+"),
    "corner of both": across("Channel/Duration,1,2,3-5,6+"),
    "corner of the top": across("Policy year,1,2,3-5,6+"),
    "long": long("Sales channel,Policy Year,Lapse rate", "{channel},{year},{rate}"),
    "own bands": "channel,duration,rate\nAgent,1,0.12\nAgent,2,0.08\nAgent,3-5,0.05\n"
    "Agent,Ultimate,0.03\nBank,1,0.24\nBank,2,0.16\nBank,3,0.1\nBank,4-5,0.1\n"
    "Bank,6-9,0.06\nBank,Ultimate,0.06\n",
}
GUESSED = {
    "remarks": (down(f"{HEAD},Comment", after=["as before"]), "'Comment' is no key"),
    "other text": (down(f"{HEAD},Basis", after=["2019"]), "'Basis' is no key"),
    "text after a grid": (across("Channel,1,2,3-5,6+,Basis", ["own"]), "'Basis' is no"),
    "exposure": (
        long("channel,duration,Exposure,rate", "{channel},{year},{n},{rate}"),
        "'Exposure' is no key",
    ),
    "counts": (
        long("channel,duration,Policies,rate", "{channel},{year},{n},{rate}"),
        "'Policies' is no key",
    ),
    "mixed case": (PLAIN["long"].replace("Agent", "AGENT", 1), "as one label"),
    "no heading": (down(",Agent,Bank"), "taken to hold durations"),
    "labels once": (
        "channel,duration,rate\nAgent,1,0.12\n,2,0.08\n,3-5,0.05\n,6+,0.03\n"
        "Bank,1,0.24\n,2,0.16\n,3-5,0.1\n,6+,0.06\n",
        "repeat the label above",
    ),
}


def read(folder, text, **options):
    (path := folder / "old.csv").write_text(text, encoding="utf-8")
    return RateTable.read(path, **options)


def rates_of(table, rows=ROWS):
    """Return the rates as a study would look them up."""
    return align_to_rows(table, rows, "year").table.predict(rows)


@pytest.mark.parametrize("text", PLAIN.values(), ids=PLAIN)
def test_each_usual_layout_gives_the_same_rates_without_a_word(tmp_path, text):
    assert_allclose(rates_of(read(tmp_path, text)), [*AGENT, *2 * AGENT])


@pytest.mark.parametrize(("text", "message"), GUESSED.values(), ids=GUESSED)
def test_what_is_left_out_or_guessed_is_said(tmp_path, text, message):
    with pytest.warns(GuessWarning, match=message):
        table = read(tmp_path, text)
    assert_allclose(rates_of(table), [*AGENT, *2 * AGENT])


@pytest.mark.parametrize(
    "text",
    [
        "1,2,3-5,6+\n0.12,0.08,0.05,0.03\n",
        "Year 1,Year 2,Years 3-5,Ultimate\n12%,8%,5%,3%\n",
        "Policy year,1,2,3-5,6+\nLapse rate,0.12,0.08,0.05,0.03\n",
        ",1,2,3-5,6+\nLapse rate (%),12,8,5,3\n",
    ],
)
def test_one_row_of_rates_is_a_table_by_duration(tmp_path, text):
    table = read(tmp_path, text)
    assert table.keys == [table.duration]
    assert_allclose(rates_of(table), [*AGENT, *AGENT])


def test_headings_keep_the_period_that_they_share(tmp_path):
    with pytest.warns(GuessWarning, match="per month"):
        table = read(tmp_path, down("Policy Year,Agent monthly rate,Bank monthly rate"))
    assert_allclose(rates_of(table)[0], 1 - 0.88**12)


def test_the_rates_of_two_exits_are_not_taken_for_two_products(tmp_path):
    with pytest.raises(InputError, match="could be the rate"):
        read(tmp_path, down("Policy Year,lapse rate,surrender rate"))


def test_a_column_that_tells_cells_apart_stays_a_key(tmp_path):
    text = "plan,1,2+,smoker\nA,0.1,0.05,yes\nA,0.2,0.06,no\n"
    table = read(tmp_path, text)
    assert table.predict({"plan": ["A"], "smoker": ["no"], "duration": [7]}) == 0.06


def test_a_missing_label_among_others_is_a_level(tmp_path):
    text = "duration,channel,rate\n1,Agent,0.1\n1,,0.2\n2,Agent,0.3\n2,,0.4\n"
    table = read(tmp_path, text)
    assert table.predict({"channel": [None], "duration": [2]}) == 0.4


def test_steps_alone_get_an_error_that_says_how_to_write_them(tmp_path):
    table = read(tmp_path, down(HEAD, [1, 2, 3, 6]))
    with pytest.raises(InputError, match="as bands, such as '3-5'"):
        rates_of(table)


@pytest.mark.parametrize("labels", [["1-2", "2-3", "3-5", "5+"], [1, "1-2", 3, "4+"]])
def test_bands_that_overlap_are_refused(tmp_path, labels):
    with pytest.raises(InputError, match="overlap"):
        read(tmp_path, down(HEAD, labels))


def test_a_duration_beyond_all_numbers_is_refused(tmp_path):
    text = "plan,duration,rate\nA,1-2,0.1\nB,1,0.1\nB,9e999,0.1\n"
    with pytest.raises(InputError, match="durations must be numbers"):
        read(tmp_path, text)


def test_headings_that_fit_no_column_are_listed(tmp_path):
    table = read(tmp_path, down("duration,L001,L002"))
    with pytest.raises(InputError, match="'L001', 'L002'"):
        rates_of(table)


@settings(max_examples=300)
@given(
    text=st.sampled_from([*PLAIN.values(), *(text for text, _ in GUESSED.values())]),
    damage=st.lists(
        st.tuples(
            st.integers(0, 200),
            st.integers(0, 12),
            st.sampled_from(["", ",", "\n", '"', "-", "+", "%", "0", "9e99", "x", "/"]),
        ),
        min_size=1,
        max_size=3,
    ),
)
def test_a_damaged_table_is_read_or_refused(tmp_path_factory, text, damage):
    for place, length, new in damage:
        start = place % (len(text) + 1)
        text = text[:start] + new + text[start + length :]
    with warnings.catch_warnings(), contextlib.suppress(InputError):
        warnings.simplefilter("ignore", GuessWarning)
        rates = rates_of(read(tmp_path_factory.getbasetemp(), text))
        assert ((rates >= 0) & (rates <= 1)).all()
