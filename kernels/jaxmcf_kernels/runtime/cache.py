"""Where compiled code is kept between runs."""

import contextlib
import functools
import logging
import os
import stat
import tempfile
from pathlib import Path

import platformdirs

# Logs at INFO when a function is compiled rather than loaded from the cache, and at DEBUG when it is done.
compile_log = logging.getLogger("jaxmcf.compile")


@functools.cache
def cache_folder(chosen: str | None = None) -> Path | None:
    """Return a folder for compiled code that only this user can reach, or None if none can be had.

    It lies in the first that will do of `chosen`, `$JAXMCF_CACHE`, the user's cache folder and the temporary
    directory. The installed package is never written to.
    """
    roots = (
        chosen,
        os.environ.get("JAXMCF_CACHE"),
        platformdirs.user_cache_dir("jaxmcf"),
        tempfile.gettempdir(),
    )
    user = os.getuid() if hasattr(os, "getuid") else None
    for folder in (Path(root, f"jaxmcf-code-{user or 0}") for root in roots if root):
        with contextlib.suppress(OSError):
            folder.parent.mkdir(stat.S_IRWXU, parents=True, exist_ok=True)
            if user is None or not _lets_others_replace_entries(folder.parent):
                folder.mkdir(stat.S_IRWXU, exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
                if user is None or _is_private(folder, user):
                    return folder
    return None


def _is_private(folder: Path, user: int) -> bool:
    """Cached code is executed, so no other user may reach any file of it."""
    status = folder.lstat()
    return status.st_uid == user and not status.st_mode & (stat.S_IRWXG | stat.S_IRWXO)


def _lets_others_replace_entries(folder: Path) -> bool:
    mode = folder.stat().st_mode
    return bool(mode & stat.S_IWOTH and not mode & stat.S_ISVTX)
