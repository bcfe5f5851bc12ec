import pytest

from .command import run


@pytest.mark.parametrize(
    ("line", "functions"),
    [
        ("read {url} holding 100 130 -u 1", ["03", "08", "03"]),
        ("poll {url} holding 100 -u 1 --count 2 --interval 0.01", ["03", "08", "03"]),
        ("write {url} holding 100 7 -u 1", ["06"]),
    ],
)
async def test_the_resync_request_goes_between_like_requests(url, line, functions):
    result = await run(line.format(url=url) + " --resync loopback --resync-always --trace")
    sent = [each.partition(" tx ")[2].split() for each in result.err.splitlines() if " tx " in each]
    assert (result.code, [frame[7] for frame in sent]) == (0, functions)


@pytest.mark.parametrize("command", ["read {url} holding 0", "gateway tcp://:0 {url}"])
async def test_a_bad_request_is_refused(url, command):
    result = await run(command.format(url=url) + " --resync holding")
    assert result.code == 2 and "such as 'holding:10:3'" in result.err
