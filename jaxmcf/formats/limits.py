"""Limits on input, far above any real network, so that a hostile or broken file is refused at once."""

MAX_BYTES = 2**30  # of text in one file, after unzipping
MAX_SHRINKAGE, SMALL = 200, 2**24  # real data does not zip further; below so many bytes it may
MAX_COUNT = 100_000_000  # nodes, arcs or commodities that a header may claim
MAX_CELLS = 2**27  # commodities times arcs or nodes; zones times zones
MAX_SHEET_ROWS = 2**20


def too_large(size: int, zipped: int) -> str:
    """Why so many bytes, from so many zipped ones, are refused; empty if they are not."""
    if size > MAX_BYTES:
        return f"more than {MAX_BYTES >> 20} MiB of text, which is the limit for one file"
    if size > max(SMALL, MAX_SHRINKAGE * zipped):
        return f"it unzips to more than {MAX_SHRINKAGE} times its size, which is the limit; unzip it first"
    return ""
