"""The one exception that bad input raises."""

from collections.abc import Sequence
from typing import Any


class InputError(ValueError):
    """Bad input. The message names the file, line or entry, and the remedy."""


class EntryError(InputError):
    """A fault in one entry of a table, kept apart so that a reader can name the line instead."""

    def __init__(self, table: str, entry: int, complaint: str) -> None:
        super().__init__(table, entry, complaint)
        self.table, self.entry, self.complaint = table, entry, complaint

    def __str__(self) -> str:
        return f"{self.table} {self.entry} (counting from 0): {self.complaint}"


class Questions(InputError):
    """What a reader asks. `problem` is what it read without the answers, if anything: only to describe."""

    def __init__(self, questions: Sequence[str], problem: Any = None) -> None:
        super().__init__(questions)
        self.questions, self.problem = questions, problem

    def __str__(self) -> str:
        if len(self.questions) == 1:
            return self.questions[0]
        numbered = (f"({number}) {question}" for number, question in enumerate(self.questions, 1))
        return "\n".join([f"{len(self.questions)} things need an answer:", *numbered])
