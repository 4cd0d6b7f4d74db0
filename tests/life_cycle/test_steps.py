import numpy as np
import pytest

from twinpace.monitor.chart import Chart
from twinpace_train.life_cycle.steps import has_crept, is_slight

CHART = Chart.blank(2)._replace(wander=np.full(2, 0.25), limits=np.array([12.0, 3.0, 3.0]))
DAYS = np.arange(1100) / 100 - 4


@pytest.mark.parametrize(
    ("offset", "spread", "crept"),
    [
        (0.3 * (DAYS + 3).clip(0), 1, True),
        (2.0 * (DAYS > 0.4), 1, False),
        (2.0 * (DAYS > -1) + 0.05 * DAYS, 1, False),
        (0.3 * (DAYS + 3).clip(0), 1 + (DAYS + 3).clip(0), False),
        (np.where((DAYS > 0) & (DAYS < 3), np.nan, 2.0 * (DAYS > 0)), 1, False),
    ],
)
def test_only_an_offset_that_was_seen_to_grow_slowly_has_crept(offset, spread, crept):
    errors = (np.random.default_rng(0).normal(size=(2, 1100)) * spread + [offset, 0 * offset]).T
    assert has_crept(CHART, errors, 400, 100) == crept
    assert not has_crept(CHART, errors[380:], 20, 100)


@pytest.mark.parametrize(
    ("offset", "spread", "slight"),
    [
        (0.4, 1.4, True),
        (1.0, 1.0, False),
        (0.0, 2.5, False),
        (1.2 * (np.arange(400) > 210), 1.0, False),
        (np.nan, 1, False),
    ],
)
def test_a_change_is_slight_only_beside_the_usual_errors(offset, spread, slight):
    before, since = np.random.default_rng(0).normal(size=(2, 400, 1))
    assert is_slight(before, spread * since + np.reshape(offset, (-1, 1))) == slight
