import pytest

from controller.model.errors import InvalidInput
from controller.model.names import Names

NAMES = Names(["Boston", "Los_Angeles", "Köln", "St. Louis", "hub", "Hub", "1-12", "11-2"])


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("boston", "Boston"),
        ("los angeles", "Los_Angeles"),
        ("LOS-ANGELES", "Los_Angeles"),
        ("koln", "Köln"),
        ("st louis", "St. Louis"),
        ("Hub", "Hub"),
        ("1_12", "1-12"),
        ("112", None),
        ("HUB", None),
        ("Bost", None),
    ],
)
def test_a_name_is_found_if_only_one_fits(written, meant):
    assert NAMES.find(written) == meant


def test_the_error_lists_those_that_fit():
    with pytest.raises(InvalidInput, match="did you mean 'hub' or 'Hub'"):
        NAMES.require("source", "node", "HUB")
