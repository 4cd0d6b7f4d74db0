from contextlib import suppress

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from twinpace import TwinpaceError
from twinpace.settings.plant import Plant
from twinpace.settings.yaml_file import read_settings

FOUR_LINES = "name: 007\nsample_time: 15min\ninputs: [no, 1.10, ~x]\noutputs: [null, Wärme, 12:30]\n".replace(
    "null", "'null'"
)


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "plant.yaml").write_bytes(text.encode(encoding))
    return read_settings(tmp_path / "plant.yaml", Plant)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_four_lines_are_enough_and_names_stay_text(tmp_path, encoding, ending):
    plant = read(tmp_path, FOUR_LINES.replace("\n", ending), encoding)
    assert (plant.name, plant.signals) == ("007", ("no", "1.10", "~x", "null", "Wärme", "12:30"))
    assert (plant.sample_time, plant.batch_samples, plant.window) == (900, 96, 288)


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("fast: {windw: 3}", "line 5: fast.windw: unknown key. Did you mean 'window'"),
        ("metod: paper", "line 5: metod: unknown key. Did you mean 'method'"),
        ("method: papr", "line 5: method: .*'default' or 'paper'"),
        ("name: again", "line 5: 'name' is given twice"),
        ("hold_inputs: 30", "line 5: hold_inputs: '30' is not a duration"),
        ("timezone: Mars/Base", "not a time zone"),
        ("calendar: [time_of_day]", "need timestamps"),
        ("fast:\n\twindow: 9", "line 6: not valid YAML"),
        ("x: &a [*a]", "not a YAML settings file"),
    ],
)
def test_a_mistake_is_named_with_its_line(tmp_path, more, words):
    with pytest.raises(TwinpaceError, match=f"plant.yaml.*{words}"):
        read(tmp_path, FOUR_LINES + more)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=300)
@given(st.integers(0, len(FOUR_LINES)), st.text("[]{}:,&*!|>#'\"\n -?%@\\1é\x00", max_size=6))
def test_any_typing_gives_a_plant_or_a_clear_error(tmp_path, place, typed):
    with suppress(TwinpaceError):
        assert read(tmp_path, FOUR_LINES[:place] + typed + FOUR_LINES[place:]).inputs
