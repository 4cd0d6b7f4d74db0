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
    assert (plant.sample_time, plant.batch_samples) == (900, 96)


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
        ("fast:\xa0\n  window: 9", "line 5: a no-break"),
        ("method:\xa0paper\nfast: {window: 9}", "line 5: a no-break"),
        ("method\xa0: paper", "line 5: a no-break"),
        ("fast:\n\xa0\xa0window: 9", "line 6: a no-break"),
        ("history: {signals: {no: {rollover: 5}}}", "rollover is for a counter"),
        ("history: {signals: {no: {formula: no * 2}}}", "formulas of no need their own results"),
        ("history: {signals: {no: {formula: 2 * (a}}}", "line 5: history.signals.no.formula: '\\)' is missing"),
        ("history: {signals: {no: {formula: a, average: true}}}", "no readings of its own"),
        ("history: {exclude: [{from: 2024-02-01, until: 2024-01-01}]}", "'until' the later"),
        ("history: {exclude: [{from: 1.2.2024}]}", "is not a time; write it as"),
        ("history: {timezones: {a.csv: Mars}}", "not a time zone"),
        ("x: &a [*a]", "not a YAML settings file"),
    ],
)
def test_a_mistake_is_named_with_its_line(tmp_path, more, words):
    with pytest.raises(TwinpaceError, match=f"plant.yaml.*{words}"):
        read(tmp_path, FOUR_LINES + more)


def test_a_no_break_space_within_a_name_is_no_mistake_and_is_not_blamed(tmp_path):
    named = FOUR_LINES.replace("Wärme", "Wärme\xa0kW") + "history:\n  signals:\n    Wärme\xa0kW: {scale: 2}\n"
    assert read(tmp_path, named).history.of("Wärme\xa0kW").scale == 2
    with pytest.raises(TwinpaceError, match="unknown key"):
        read(tmp_path, named + "metod: paper")


def test_preparation_survives_being_stored(tmp_path):
    more = (
        "history:\n  exclude: [{from: 2024-01-01}]\n  signals: {no: {rate_per: 1h, states: {off: 0}}}\n  tag_column: []"
    )
    plant = read(tmp_path, FOUR_LINES + more)
    assert Plant.model_validate_json(plant.model_dump_json()) == plant
    assert Plant.model_validate(plant.model_dump(mode="json", exclude_defaults=True)) == plant


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=300)
@given(st.integers(0, len(FOUR_LINES)), st.text("[]{}:,&*!|>#'\"\n -?%@\\1é\x00", max_size=6))
def test_any_typing_gives_a_plant_or_a_clear_error(tmp_path, place, typed):
    with suppress(TwinpaceError):
        assert read(tmp_path, FOUR_LINES[:place] + typed + FOUR_LINES[place:]).inputs
