import pytest

import modbus_aio as mb

U16 = 'address = 0, type = "u16"'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[points", r"map\.toml: it is not valid TOML"),
        ("x = " + "[" * 5000, "nested too deeply"),
        (f"max_gap = 1\n[points]\na = {{ {U16} }}", "the key 'max_gap' is not valid here"),
        (f"[settings]\nmax_gaps = 1\n[points]\na = {{ {U16} }}", "did you mean 'max_gap'"),
        (f"[points]\n\na = {{ {U16}, scal = 2 }}", r"map\.toml, line 4, point 'a': .*did you mean 'scale'"),
        ('\n[points."b c"]\nadress = 1\ntype = "u16"', "line 3, point 'b c': address is missing .*'adress'"),
        ('[points]\na = { address = true, type = "u16" }', "address must be a whole number"),
        ("[points]\na = 1", "must be a table"),
        (f'[points]\na = {{ {U16}, sign_from = "a" }}', "depends on no other"),
        (f'[points]\na = {{ {U16}, decimals_from = "b" }}', "there is no point 'b'"),
        (f'[points]\na = {{ {U16}, units_from = "b" }}\nb = {{ {U16} }}', "enum of texts"),
        ('[points]\na = { sum = ["a"] }', "cannot be part of a sum"),
        (f'[points]\na = {{ {U16}, bit = 1, access = "w" }}', "mask_write"),
        (f'[points]\na = {{ {U16}, enum = {{ x = "y" }} }}', "code must be a whole number"),
        ('[blocks]\nb = { address = 0, count = 1 }\n[points]\na = { block = "b", byte = 1, type = "u16" }',
         "runs past the block"),
        (f"[ranges]\nr = {{ first = 0, last = 5 }}\ns = {{ first = 5, last = 9 }}\n[points]\na = {{ {U16} }}",
         "line 4, range 's': it overlaps the range r"),
        ('[ranges]\nr = { first = 1, last = 5 }\n[points]\na = { address = 0, type = "u32" }',
         "edge of a range"),
        ('[settings]\nmax_registers = 1\n[points]\na = { address = 0, type = "u32" }',
         "more than one request"),
        (f'[settings]\naddressing = "value"\n[points]\na = {{ {U16} }}\nb = {{ address = 0, type = "u32" }}',
         "another point makes address 0 2 bytes wide"),
    ],
    ids=lambda each: each[:30],
)  # fmt: skip
def test_errors_in_toml(toml, text, message):
    with pytest.raises(mb.ProfileError, match=message):
        toml(text)


@pytest.mark.parametrize(("text", "message"), [("", "format = 1"), ("format = 2", "upgrade modbus-aio")])
def test_the_format_version_is_checked(load, text, message):
    with pytest.raises(mb.ProfileError, match=message):
        load(text, ".toml")
