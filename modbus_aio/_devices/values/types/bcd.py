"""Binary-coded decimals: each half of a byte holds one digit."""

from ..whole_number import WholeNumber


class Bcd(WholeNumber):
    @property
    def allowed(self) -> range:
        return range(100**self.size)

    def unpack(self, data: bytes) -> int:
        digits = data.hex()
        if not digits.isdigit():
            raise ValueError(f"{digits.upper()} is no {self}: it has a digit over 9")
        return int(digits)

    def pack(self, raw: int) -> bytes:
        return bytes.fromhex(f"{raw:0{2 * self.size}}")


TYPES = {Bcd("bcd8", 1): "", Bcd("bcd16", 2): "bcd", Bcd("bcd32", 4): "", Bcd("bcd64", 8): ""}
