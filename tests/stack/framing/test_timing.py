import pytest

from modbus_aio._stack.link.urls import parse_endpoint


@pytest.mark.parametrize(
    ("options", "character", "t15", "t35"),
    [
        ("baud=1200", 9.167, 13.750, 32.083),
        ("baud=9600", 1.146, 1.719, 4.010),
        ("baud=19200", 0.573, 0.859, 2.005),
        ("baud=19201", 0.573, 0.750, 1.750),
        ("baud=115200", 0.095, 0.750, 1.750),
        ("baud=9600&parity=N&stopbits=1", 1.146, 1.719, 4.010),
        ("baud=9600&parity=E&stopbits=2", 1.250, 1.875, 4.375),
        ("baud=9600&t15=0.004&t35=0.02", 1.146, 4, 20),
    ],
)
def test_gaps_in_milliseconds(options, character, t15, t35):
    times = parse_endpoint(f"rtu://port?{options}").times
    assert [1000 * each for each in (times.character, times.t15, times.t35)] == pytest.approx(
        [character, t15, t35], abs=0.001
    )


def test_the_slack_outlasts_a_fifo_on_a_slow_line():
    assert parse_endpoint("rtu://port").times.slack == 0.05
    assert parse_endpoint("rtu://port?baud=1200").times.slack > 16 * 11 / 1200
    assert parse_endpoint("rtu://port?slack=0.2").times.slack == 0.2
