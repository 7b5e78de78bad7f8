import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_lapse.exceptions import GuessWarning

from .tables import BY_YEAR, table_of

OLD = table_of(
    lambda c: 0.04 + 0.1 / c["duration"], group=range(20), duration=range(1, 11)
)


def experience(seed, spread, level=1.0):
    rng, cells = np.random.default_rng(seed), OLD.to_frame()
    truth = cells["rate"] * level * np.exp(rng.normal(0, spread, len(cells)))
    exposure = rng.lognormal(6, 1, len(cells)).astype(int) + 1
    return cells.assign(
        truth=truth, exposure=exposure, events=rng.binomial(exposure, truth)
    )


@pytest.mark.parametrize("method", ["buhlmann", "limited"])
@pytest.mark.parametrize(("spread", "level"), [(0.15, 1), (0.1, 1.15)])
def test_the_blend_is_nearer_the_truth_than_the_table_and_the_crude_rates(
    method, spread, level
):
    for seed in range(5):
        cells = experience(seed, spread, level)
        blended = OLD.blend(cells, "events", "exposure", method=method).predict(cells)
        rivals = blended, cells["rate"], cells["events"] / cells["exposure"]
        errors = [np.mean((each / cells["truth"] - 1) ** 2) for each in rivals]
        assert errors[0] < 0.85 * min(errors[1:])


def test_buhlmann_finds_the_variance_between_cells():
    cells = experience(0, 0.2)
    found = OLD.blend(cells, "events", "exposure").credibility["credibility"]
    noise = (1 - cells["rate"]) / (cells["rate"] * cells["exposure"])
    assert_allclose(found, 0.2**2 / (0.2**2 + noise), atol=0.08)
    right = OLD.blend(experience(0, 0), "events", "exposure")
    assert right.credibility["credibility"].mean() < 0.05


def test_limited_fluctuation_by_hand_and_for_the_whole_table():
    cells = {
        "duration": [1, 3, 7],
        "events": [100, 10, 15],
        "exposure": [500, 100, 150],
    }
    new = BY_YEAR.blend(cells, "events", "exposure", method="limited", standard=400)
    assert_allclose(new.to_frame()["rate"], [0.16, 0.08, 0.75 * 0.05 + 0.25 * 0.1])
    assert new.credibility["duration"].tolist() == [1, 3]
    whole = BY_YEAR.blend(
        cells, "events", "exposure", method="limited", standard=100, by=[]
    )
    assert_allclose(whole.compare(BY_YEAR)["ratio"], 125 / 72.5)


@pytest.mark.parametrize(
    "options", [{}, {"method": "limited"}, {"method": "limited", "standard": 99}]
)
def test_equal_amounts_blend_as_counts_do(options):
    cells = experience(0, 0.2)
    money = cells.assign(
        lost=cells["events"] * 1e3,
        held=cells["exposure"] * 1e3,
        held_squared=cells["exposure"] * 1e6,
    )
    assert_allclose(
        OLD.blend(money, "lost", "held", **options).predict(cells),
        OLD.blend(cells, "events", "exposure", **options).predict(cells),
    )


def test_a_rate_of_zero_moves_and_a_rate_above_one_is_named():
    table = table_of([0, 0.9, 0.1], duration=[1, 2, 3])
    assert table.blend({"duration": [1]}, [5000], [50_000]).predict(
        [[1]]
    ) == pytest.approx(0.1)
    with pytest.warns(UserWarning, match="exceeds 1 in 1 cells"):
        table.blend({"duration": [3]}, [2000], [10_000], by=[])


def test_buhlmann_measures_chance_at_the_books_own_level():
    # Twice the table's lapses. Their odds are doubled, to a rate of 2 / 11.
    table = table_of([0.1], duration=[1])
    found = table.blend({"duration": [1]}, [20], [100]).credibility["credibility"]
    noise = 100 * (2 / 11) * (9 / 11) / 10**2
    assert found.item() == pytest.approx(1 - noise)


@pytest.mark.parametrize(
    "odd", [(1e-4, 15, 1), (1e-6, 1, 1), (0.05, 5000, 2000), (0.5, 2000, 0)]
)
def test_one_cell_does_not_set_the_credibility_of_the_others(odd):
    events = np.random.default_rng(3).binomial(200, 0.05, 39)
    table = table_of([0.05] * 39 + [odd[0]], duration=range(1, 41))
    new = table.blend(
        {"duration": range(1, 41)}, [*events, odd[2]], [200] * 39 + [odd[1]]
    )
    found = new.credibility["credibility"]
    assert found[:39].max() < 0.1
    if odd[1] > 1000:  # its own experience is beyond doubt
        assert found.iloc[-1] > 0.95


@pytest.mark.parametrize("exposure", [1 / 365, 0.5, 1, 1 + 1 / 365, 2])
def test_one_lapse_has_little_limited_credibility(exposure):
    new = table_of([0.1, 0.1], duration=[1, 2]).blend(
        {"duration": [1, 2]}, [50, 1], [500, exposure], method="limited"
    )
    assert new.predict([[2]]) == pytest.approx(0.12, abs=0.01)


def sums_of_amounts(seed):
    rng, cells = np.random.default_rng(seed), OLD.to_frame()
    sizes = rng.lognormal(10, 1, (len(cells), 150)).round()
    lapsed = rng.random(sizes.shape) < cells[["rate"]].to_numpy()
    return cells.assign(
        a=(sizes * lapsed).sum(axis=1), b=sizes.sum(axis=1), c=(sizes**2).sum(axis=1)
    )


@pytest.mark.parametrize("method", ["buhlmann", "limited"])
def test_amounts_without_their_squares_are_told_by_their_scatter(method):
    cells = sums_of_amounts(0)
    with pytest.warns(GuessWarning, match="look like sums of amounts.*squared="):
        OLD.blend(cells, "a", "b", method=method)
    found = OLD.blend(cells, "a", "b", method=method, squared="c").credibility
    assert found["credibility"].mean() < 0.1


def test_amounts_without_their_squares_are_told_by_their_names():
    cells = {"duration": [1], "lapse_amount": [2e5], "exposure_amount": [1e6]}
    with pytest.warns(GuessWarning, match="are named as amounts"):
        BY_YEAR.blend(cells, "lapse_amount", "exposure_amount")


def test_large_counts_far_from_the_table_are_not_taken_for_amounts():
    cells = OLD.to_frame()
    rng = np.random.default_rng(0)
    events = rng.binomial(100_000, cells["rate"] * rng.lognormal(0.3, 0.3, len(cells)))
    new = OLD.blend(cells, events, np.full(len(cells), 100_000))
    assert new.credibility["credibility"].min() > 0.99
