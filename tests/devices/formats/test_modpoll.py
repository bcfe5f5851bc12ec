import pytest

from .readings import places, read, refusal, sent
from .samples import MODPOLL


@pytest.mark.parametrize("text", [MODPOLL, MODPOLL.replace(",", ";").replace("0.1", "0,1")])
def test_its_values(load, caplog, text):
    profile = load(text)
    assert read(profile, "line_volts", 0, 0x4148) == 12.5
    assert read(profile, "total", 5, 0, 0, 0) == 0.5
    assert (read(profile, "alarm", 0x8000), read(profile, "alarm", 0x7FFF)) == (True, False)
    assert sent(profile, "limit", 10) == [0x0100]
    assert read(profile, "tag", 0x4142, 0x4300) == "ABC"
    coils = {name: address for name, (table, address) in places(profile).items() if table == "coils"}
    assert coils == {f"{'low' if n < 108 else 'high'}@{n}": n for n in range(100, 112)}
    assert [name for name, point in profile.points.items() if point.writable][:2] == ["limit", "low@100"]
    assert not caplog.text


def test_scales_that_look_like_divisors(load, caplog):
    text = "device,meter,1\npoll,holding_register,0,1,BE_BE\nref,volts,0,uint16,r,V,100\n"
    assert (read(load(text), "volts", 2), 'scaling="divide"' in caplog.text) == (200, True)
    assert read(load(text, scaling="divide"), "volts", 23010) == 230.1


def test_one_device_of_several(load):
    text = MODPOLL + "device,pump,0x02\npoll,coil,4,2,BE_BE\nref,run,4,bool,rw\nref,stop,5,bool,rw\n"
    assert "unit=1 or unit=2" in refusal(load, text)
    for unit in (2, "pump"):
        assert places(load(text, unit=unit)) == {"run": ("coils", 4), "stop": ("coils", 5)}


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("poll,holding_register,0,2,BE_BE\nref,a,5,uint16,r", "not in its poll"),
        ("poll,holding_register,0,2,BE_BE\nref,a,0,uint16,r,V,0,1", "cells after its scale"),
        ("poll,holding_register,0,2,BE_BE\nref,a,0,bool,r", "needs its bit"),
        ("poll,coil,0,16,BE_BE\nref,a,0,bool,r\nref,b,1,bool,r", "8 coils to older versions"),
        ("poll,holding_register,0,2,XX\nref,a,0,uint16,r", "follows no valid poll"),
        ("pol,input_register,16,2,BE_BE\nref,a,16,uint16,r", "follows no valid poll"),
        ("device,other,x\npoll,coil,0,1,BE_BE\nref,a,0,bool,r", "follows no valid device"),
    ],
)
def test_bad_rows(load, rows, message):
    assert message in refusal(load, MODPOLL + rows)
    assert "b" not in load(MODPOLL + rows, skip_bad_rows=True).points
