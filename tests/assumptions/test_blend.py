import numpy as np
import pytest
from numpy.testing import assert_allclose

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
