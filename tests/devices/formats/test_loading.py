import pytest
from hypothesis import given
from hypothesis import strategies as st

import modbus_aio as mb

from .stored import CLEAN, STORED


def test_files_that_cannot_be_loaded(load, tmp_path):
    with pytest.raises(
        mb.ProfileError, match=r"neither a built-in profile \(ldg, ldg-packed, optisonic-v6, sdm120, sdm630\)"
    ):
        mb.load_profile("ldk")
    with pytest.raises(mb.ProfileError, match=r"none\.csv: it cannot be read: No such file"):
        mb.load_profile(tmp_path / "none.csv")
    with pytest.raises(mb.ProfileError, match="limit of 16 MiB"):
        load(CLEAN.encode().ljust(16 * 2**20 + 1, b"\n"))
    with pytest.raises(mb.ProfileError, match="the setting 'offset' is not valid"):
        mb.load_profile("ldg", offset=1)


@given(
    name=st.sampled_from(["boiler.csv", "every_key.toml"]),
    at=st.integers(0, 1200),
    cut=st.integers(0, 8),
    patch=st.binary(max_size=4) | st.text('"0123456789,.-=x \n', max_size=6).map(str.encode),
)
def test_a_damaged_file_loads_or_raises_profile_error(tmp_path_factory, name, at, cut, patch):
    data, path = (STORED / name).read_bytes(), tmp_path_factory.getbasetemp() / name
    at %= len(data)
    path.write_bytes(data[:at] + patch + data[at + cut :])
    try:
        assert mb.load_profile(path).points
    except mb.ProfileError as error:
        assert str(error).startswith(str(path))
