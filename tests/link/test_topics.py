import pytest
from hypothesis import given
from hypothesis import strategies as st

from twinpace.link.topics import Address, Topics

NAMES = st.text(st.characters(min_codepoint=32, codec="utf-8") | st.sampled_from("/+#%$"), min_size=1, max_size=12)


@given(NAMES, NAMES)
def test_any_name_is_one_plain_level_and_comes_back(gateway, plant):
    topic = Topics("site/a").up(gateway, plant, "alert")
    assert (topic.count("/"), set(topic) & set("+#$")) == (5, set())
    assert Topics("site/a").parse(topic) == Address(gateway, plant, "alert")


@pytest.mark.parametrize(
    "topic", ["twinpace/%61/up/p/alert", "twinpace/a%0A/up/status", "twinpace//up/status", "other/a/up/status"]
)
def test_a_second_spelling_of_a_name_or_a_foreign_topic_is_no_address(topic):
    assert Topics().parse(topic) is None
