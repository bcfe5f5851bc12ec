import pytest

import modbus_aio as mb


def test_a_code_is_never_taken_for_a_numeric_label():
    gain = mb.Codec("uint16", enum={0: 1, 1: 2, 2: 4, 3: 8})
    assert (gain.encode(4), gain.decode([2]), gain.decode([4])) == ([2], 4, "(code 4)")
    with pytest.raises(ValueError, match="3 is none of 1, 2, 4, 8"):
        gain.encode(3)


@pytest.mark.parametrize("labels", [("2400", "9600"), ("2400 baud", "9600 baud"), ("1.5", "2.5")])
def test_nor_for_a_text_label_that_begins_with_a_number(labels):
    codec = mb.Codec("uint16", enum=dict(enumerate(labels)))
    assert (codec.encode(labels[1]), codec.decode([2])) == ([1], "(code 2)")
    with pytest.raises(ValueError, match="4800 is none of"):
        codec.encode(4800)
