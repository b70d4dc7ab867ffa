"""Words to the user: results on standard output, and notes on standard error."""

import contextlib
import errno
import os
import sys
import warnings
from collections.abc import Iterator
from typing import TextIO

from jaxmcf.driver.compiling import showing_compilation
from jaxmcf.model.errors import InputError


def show(text: str) -> None:
    """Print a result. That nobody reads it any more is no fault."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"  # a label may have letters that it lacks
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)
    except OSError as error:
        _silence(sys.stdout)
        if error.errno not in (errno.EPIPE, errno.EINVAL):  # the second is how Windows says it
            raise InputError(f"cannot write to standard output ({error.strerror})") from None


@contextlib.contextmanager
def notices() -> Iterator[None]:
    """Within this context each warning is one line, and the progress of compiling is shown."""
    with warnings.catch_warnings(), showing_compilation():
        warnings.showwarning = lambda message, *_, **__: say(f"note: {message}")
        yield


def say(message: str) -> None:
    """Print a note or an error, as one line."""
    try:
        print("jaxmcf:", " ".join(message.splitlines()), file=sys.stderr, flush=True)
    except OSError:
        _silence(sys.stderr)


def _silence(stream: TextIO) -> None:
    """Send a broken stream to nowhere. Otherwise Python would fail again when it flushes at exit."""
    with contextlib.suppress(OSError), open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())
