import pickle

import pytest

import modbus_aio as mb

CODES = {
    0x01: mb.IllegalFunction,
    0x02: mb.IllegalDataAddress,
    0x03: mb.IllegalDataValue,
    0x04: mb.DeviceFailure,
    0x05: mb.Acknowledge,
    0x06: mb.DeviceBusy,
    0x07: mb.NegativeAcknowledge,
    0x08: mb.MemoryParityError,
    0x0A: mb.GatewayPathUnavailable,
    0x0B: mb.GatewayTargetSilent,
}


@pytest.mark.parametrize(("code", "kind"), CODES.items())
def test_each_standard_code_has_its_class(code, kind):
    assert type(mb.ExceptionResponse(code)) is kind
    assert kind().code == code


def test_other_codes_stay_plain():
    error = mb.ExceptionResponse(0x55)
    assert (type(error), error.code) == (mb.ExceptionResponse, 0x55)


def test_a_code_is_needed_and_must_fit():
    with pytest.raises(TypeError):
        mb.ExceptionResponse()
    with pytest.raises(ValueError, match="cannot have the code"):
        mb.ExceptionResponse(256)
    with pytest.raises(ValueError, match="cannot have the code"):
        mb.IllegalFunction(2)


def test_errors_are_also_the_built_in_kinds():
    assert issubclass(mb.ResponseTimeout, TimeoutError)
    assert issubclass(mb.LinkError, ConnectionError)


@pytest.mark.parametrize(
    "error", [mb.IllegalDataValue("too hot"), mb.ExceptionResponse(99), mb.LinkError("gone")]
)
def test_errors_survive_pickling(error):
    error.unit, error.function = 3, 6
    copy = pickle.loads(pickle.dumps(error))
    assert (type(copy), str(copy)) == (type(error), str(error))
