import numpy as np
import pytest

from tests.plants import PLANT
from twinpace import TwinpaceError
from twinpace.bundle.packing import pack_arrays, unpack_arrays
from twinpace.settings.plant import DAY
from twinpace_train.life_cycle.faults import Fault
from twinpace_train.life_cycle.memory import FORMAT, MOST_ROWS, Memory, Rows


def days(first, count):
    time = first * DAY + 300.0 * np.arange(288 * count)
    return Rows(time, *np.ones((3, len(time), 2)), np.ones(len(time), bool))


def remembered(rows):
    return Memory(rows, 0.0, ("a",), "layout")


def test_it_stays_bounded_keeps_the_last_weeks_whole_and_has_every_month_of_the_year():
    memory = remembered(days(0, 4))
    for first in range(4, 1100, 4):
        memory = memory.extended(PLANT, [days(first, 4)], 0.0)
        assert len(memory.rows.time) <= MOST_ROWS
    ages = 1099 - np.unique(memory.rows.time // DAY)[::-1]
    assert ages[:17].tolist() == list(range(17))
    assert np.diff(ages[ages < 400]).max() <= 28
    assert 365 < ages[-1] <= 760


def test_a_long_pause_takes_no_room_and_does_not_empty_it():
    pause = days(3, 10)
    pause.u[:] = np.nan
    memory = remembered(days(0, 3)).extended(PLANT, [pause, days(2000, 1)], 0.0)
    assert [len(recording) for recording in memory.rows.recordings(PLANT)] == [864, 288]
    assert np.isnan(memory.rows.served(PLANT).slow[:, 0]).nonzero()[0].tolist() == [864]


@pytest.mark.parametrize(("signals", "blank"), [(["outlet"], [0, 289]), (["flow"], [289, 289]), (None, [289, 289])])
def test_a_fault_blanks_its_output_or_all(signals, blank):
    fault = Fault(kind="sensor_fault", onset=DAY, until=2 * DAY, signals=signals)
    assert np.isnan(remembered(days(0, 3)).without(PLANT, [fault]).rows.y).sum(axis=0).tolist() == blank


def test_the_rows_of_a_changed_plant_are_kept_but_not_valid():
    fault = Fault(kind="plant_changed", onset=DAY, until=2 * DAY, signals=None)
    rows = remembered(days(0, 3)).without(PLANT, [fault]).rows
    assert ((~rows.valid).sum(), np.isnan(rows.y).sum()) == (289, 0)


def test_it_is_stored_whole_and_a_newer_format_is_refused():
    content = remembered(days(0, 1)).packed()
    assert Memory.unpacked(content).packed() == content
    with pytest.raises(TwinpaceError, match="Upgrade"):
        Memory.unpacked(pack_arrays(unpack_arrays(content) | {"format": FORMAT + 1}))
