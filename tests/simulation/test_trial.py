import pytest

from modbus_aio._stack.master.sharing import Sharing

from .judge import SINS
from .trial import simulate
from .world import ALL_PATHS, PATHS, SETTINGS


@pytest.mark.parametrize("path", PATHS)
def test_a_short_run_has_no_wrong_outcome(path):
    tally = simulate(PATHS[path], seed=1, calls=5000, rate=0.03)
    assert not any(tally[each] for each in SINS)
    assert tally["faults"] > 100 and tally["cancellations"] > 30 and tally["errors"] < 250


@pytest.mark.parametrize("path", PATHS)
def test_with_no_guard_the_same_run_finds_wrong_values(path):
    assert simulate(PATHS[path], seed=1, calls=2000, rate=0.03, guard=0)["wrong values"]


@pytest.mark.parametrize("path", ALL_PATHS)
def test_with_resync_even_a_very_lossy_link_brings_no_wrong_outcome(path):
    kinds = ("unheard", "lost", "damaged", "late")
    tally = simulate(ALL_PATHS[path], seed=1, calls=1500, rate=0.15, fault_kinds=kinds, **SETTINGS["resync"])
    assert not any(tally[each] for each in SINS)
    assert tally["faults"] > 150 and tally["reads"] > 300


@pytest.mark.parametrize("path", ALL_PATHS)
def test_with_resync_always_repeats_bring_none_either(path):
    settings = SETTINGS["resync_always"] | {"first_repeats_are_harmless": False}
    tally = simulate(ALL_PATHS[path], seed=1, calls=1500, rate=0.15, **settings)
    assert not any(tally[each] for each in SINS)
    assert tally["faults"] > 150 and tally["reads"] > 300


@pytest.mark.parametrize("max_age", [0, 0.5])
@pytest.mark.parametrize("path", PATHS)
def test_shared_reads_are_never_too_old(path, max_age):
    tally = simulate(PATHS[path], seed=1, calls=2500, rate=0.03, max_age=max_age)
    assert not any(tally[each] for each in SINS)
    assert tally["faults"] > 30 and tally["cancellations"] > 30 and tally["shared reads"] > 50


def test_if_writes_did_not_end_the_sharing_the_same_run_would_show_it(monkeypatch):
    monkeypatch.setattr(Sharing, "_caches_of", lambda *_: ())
    tally = simulate(PATHS["line"], seed=1, calls=1000, rate=0.03, max_age=0.5)
    assert tally["values from before a confirmed write"]
