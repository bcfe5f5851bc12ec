import pytest

from .search import LOSSES_AND_DELAYS, PROMISES, REPEATS, SEVERAL_TASKS, Search
from .world import ALL_PATHS, SETTINGS

SCRIPTS = ["ab", "AB", "ww", "WX", "xw", *SEVERAL_TASKS]


@pytest.mark.parametrize("retries", [0, 2])
@pytest.mark.parametrize("path", ALL_PATHS)
@pytest.mark.parametrize("setting", SETTINGS)
def test_no_single_fault_breaks_a_promise(setting, path, retries):
    faults, _ = PROMISES[setting]
    search = Search(path, SETTINGS[setting] | {"retries": retries}, faults, depth=1, is_warm=bool(retries))
    runs, failures = search.failures(SCRIPTS)
    assert runs > 200 and failures == []


@pytest.mark.parametrize(
    ("settings", "faults", "depth"),
    [
        ({"guard": 0}, LOSSES_AND_DELAYS, 1),
        (SETTINGS["default"], LOSSES_AND_DELAYS, 2),
        (SETTINGS["resync"], LOSSES_AND_DELAYS + REPEATS, 2),
    ],
)
def test_the_search_finds_wrong_values_beyond_each_promise(settings, faults, depth):
    _, failures = Search("queueing converter", settings, faults, depth).failures(["ab"])
    assert any("wrong values" in line for line in failures)


def test_the_next_setting_withstands_those_faults():
    for setting in ("resync", "resync_always"):
        search = Search("queueing converter", SETTINGS[setting], PROMISES[setting][0], depth=2)
        assert search.failures(["ab"])[1] == []
