import pytest

from devcg_env.core import counted


@pytest.mark.parametrize(
    ("count", "noun", "text"),
    [
        (1, "car", "1 car"),
        (0, "car", "0 cars"),
        (2, "bus", "2 buses"),
        (2, "search", "2 searches"),
        (3, "day", "3 days"),
        (1200, "entry", "1,200 entries"),
    ],
)
def test_a_noun_agrees_with_its_count(count, noun, text):
    assert counted(count, noun) == text
