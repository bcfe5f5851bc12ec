"""How a reader gives up. `load_profile` adds the file's name, and raises it as a ProfileError."""


class FileError(ValueError):
    """The file cannot be made sense of. `place` is such as "row 7"."""

    def __init__(self, cause: str, place: str = "") -> None:
        super().__init__(cause)
        self.place = place
