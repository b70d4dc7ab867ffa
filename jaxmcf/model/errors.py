"""The one exception that bad input raises."""


class InputError(ValueError):
    """Bad input. The message names the file, line or entry, and the remedy."""


class EntryError(InputError):
    """A fault in one entry of a table, kept apart so that a reader can name the line instead."""

    def __init__(self, table: str, entry: int, complaint: str) -> None:
        super().__init__(table, entry, complaint)
        self.table, self.entry, self.complaint = table, entry, complaint

    def __str__(self) -> str:
        return f"{self.table} {self.entry} (counting from 0): {self.complaint}"
