"""Errors that a user can fix. The command line prints them as one message, with no traceback."""

from __future__ import annotations


class QuarterhourError(Exception):
    """A failure that the user can put right.

    Attributes:
        cause: What is wrong, as a phrase without a full stop.
        fix: What to do about it, as whole sentences. It is blank if no fix is known.
        file: The file in which the cause lies, if there is one.
        line: The line of that file, counted from 1, if it is known.
    """

    def __init__(self, cause: str, fix: str = "", file: object = None, line: int | None = None) -> None:
        super().__init__(cause, fix, file, line)
        self.cause = cause
        self.fix = fix
        self.file = file
        self.line = line

    def __str__(self) -> str:
        place = [str(self.file)] if self.file else []
        if self.line:
            place.append(f"line {self.line}")
        text = f"{', '.join(place)}: {self.cause}" if place else self.cause
        return f"{text}. {self.fix}" if self.fix else text


class UnreadableFile(QuarterhourError):
    """No row of an input can be trusted. Other inputs are unaffected."""


class StoreBusy(QuarterhourError):
    """Another process holds the lock that this one needs."""


class QuarterhourWarning(UserWarning):
    """Something was assumed or left out, and the work went on."""
