"""Where compiled code is kept between runs."""

import functools
import logging
import os
import tempfile
from pathlib import Path

# Logs at INFO when a function is compiled rather than loaded from the cache, and at DEBUG when it is done.
compile_log = logging.getLogger("jaxmcf.compile")
numba_log = compile_log.getChild("numba")  # Numba's part of it; the rest is XLA's

OWNER_ONLY = 0o700  # file mode of a new cache folder
WRITABLE_BY_OTHERS = 0o022  # the write bits of group and world


@functools.cache
def cache_folder() -> Path | None:
    """Return the folder for compiled code, creating it if needed; None if no candidate is writable.

    The candidates, in order, are `$JAXMCF_CACHE`, `$XDG_CACHE_HOME/jaxmcf` (by default `~/.cache/jaxmcf`) and
    a private folder in the temporary directory. The installed package is never written to.
    """
    for folder in _candidates():
        try:
            folder.mkdir(mode=OWNER_ONLY, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        if folder.parent != Path(tempfile.gettempdir()) or _is_private(folder):
            return folder
    return None


def _candidates() -> list[Path]:
    chosen = os.environ.get("JAXMCF_CACHE")
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folders = [Path(chosen)] if chosen else []
    if os.path.isabs(user_cache):
        folders.append(Path(user_cache, "jaxmcf"))
    if hasattr(os, "getuid"):
        folders.append(Path(tempfile.gettempdir(), f"jaxmcf-cache-{os.getuid()}"))
    return folders


def _is_private(folder: Path) -> bool:
    # Cached code is executed, so a folder that another user can write to is unsafe.
    status = folder.lstat()
    return not hasattr(os, "getuid") or (
        status.st_uid == os.getuid() and not status.st_mode & WRITABLE_BY_OTHERS
    )
