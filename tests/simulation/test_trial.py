import pytest

from .trial import SINS, simulate
from .world import PATHS


@pytest.mark.parametrize("path", PATHS)
def test_a_short_run_has_no_wrong_outcome(path):
    tally = simulate(PATHS[path], seed=1, calls=5000, rate=0.03)
    assert not any(tally[each] for each in SINS)
    assert tally["faults"] > 100 and tally["cancellations"] > 30 and tally["errors"] < 250


@pytest.mark.parametrize("path", PATHS)
def test_with_no_guard_the_same_run_finds_wrong_values(path):
    assert simulate(PATHS[path], seed=1, calls=2000, rate=0.03, guard=0)["wrong values"]
