import numpy as np
import pytest

from sklearn_lapse.graduation import graduate_calendar


def rates_between(durations):
    t = np.append(0, durations)
    return -np.expm1(np.diff(-0.12 * t**0.35 - 0.06 * t**0.7))


POLICY_YEARS = rates_between(np.arange(1, 11))
MONTHS = rates_between(np.arange(1, 13) / 12)


@pytest.mark.parametrize("offset", [0, 0.275, 1])
def test_a_given_offset_gives_the_policy_year_rates(offset):
    result = graduate_calendar(rates_between(offset + np.arange(10)), offset=offset)
    np.testing.assert_allclose(result.rates, POLICY_YEARS, rtol=1e-6)
    assert result.rates.index.tolist() == list(range(1, 11))


@pytest.mark.parametrize("offset", [0, 0.08, 0.275, 0.5, 1])
@pytest.mark.parametrize("monthly", [None, MONTHS[:6], MONTHS])
def test_a_known_offset_is_recovered(offset, monthly):
    result = graduate_calendar(
        rates_between(offset + np.arange(10)),
        first_year_rate=POLICY_YEARS[0],
        monthly_rates=monthly,
    )
    assert result.offset == pytest.approx(offset, abs=1e-5)
    np.testing.assert_allclose(result.rates, POLICY_YEARS, rtol=1e-5)


def test_noisy_rates_still_reproduce_the_first_year():
    noise = np.random.default_rng(0).normal(1, 0.05, 10)
    calendar = rates_between(0.275 + np.arange(10)) * noise
    result = graduate_calendar(calendar, first_year_rate=POLICY_YEARS[0])
    assert result.rates[1] == pytest.approx(POLICY_YEARS[0], abs=1e-6)
    np.testing.assert_allclose(result.rates, POLICY_YEARS, rtol=0.1)


@pytest.mark.filterwarnings("ignore:Evans's curve does not fit")
def test_monthly_rates_shape_the_first_months_by_their_weight():
    calendar, slow = rates_between(0.5 + np.arange(10)), MONTHS[:3] / 2

    def first_month(weight):
        weights = {"sample_weight": np.ones(10), "monthly_weight": [weight] * 3}
        result = graduate_calendar(calendar, offset=0.5, monthly_rates=slow, **weights)
        return result.graduator.rates([1 / 12], length=1 / 12)[0]

    assert first_month(1e-9) == pytest.approx(MONTHS[0], rel=1e-4)
    assert first_month(1e8) == pytest.approx(slow[0], rel=0.001)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "either offset or first_year_rate"),
        ({"offset": 0.3, "first_year_rate": 0.2}, "not both"),
        ({"offset": 2.5}, "offset == 2.5"),
        ({"first_year_rate": 0.9}, r"No offset reproduces .* give 0\.\d+ to 0\.\d+"),
        ({"offset": 0.3, "rates": [12.0, 8.0, 5.0]}, "Divide percentages"),
        ({"offset": 0.3, "monthly_rates": [0.01] * 13}, "at most 12"),
        ({"offset": 0.3, "monthly_rates": MONTHS, "sample_weight": 5}, "or neither"),
    ],
)
def test_faults_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        graduate_calendar(**{"rates": POLICY_YEARS} | options)
