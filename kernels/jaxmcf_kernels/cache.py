"""Where compiled code is kept between runs."""

import functools
import logging
import os
import tempfile
from pathlib import Path

# Gets a record whenever code is compiled rather than loaded. Silent unless someone listens.
compile_log = logging.getLogger("jaxmcf.compile")


@functools.cache
def cache_folder() -> Path | None:
    """The first of the usual places that can be written to. Never the install itself."""
    for folder in _candidates():
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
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
    # Cached code is run, so a folder that another user could have filled is no cache.
    status = folder.lstat()
    return not hasattr(os, "getuid") or (status.st_uid == os.getuid() and not status.st_mode & 0o022)
