"""How a reader gives up. `load_profile` adds this to its report, and raises that as a ProfileError."""


class FileError(ValueError):
    """The file cannot be made sense of. `place` is such as "row 7", and `remedy` is a sentence."""

    def __init__(self, cause: str, place: str = "", remedy: str = "") -> None:
        super().__init__(cause)
        self.place, self.remedy = place, remedy
