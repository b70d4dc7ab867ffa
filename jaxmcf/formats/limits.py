"""Limits on input, far above any real network, so that a hostile or broken file is refused at once."""

MAX_BYTES = 2**30  # of text in one file, after unzipping
MAX_COMPRESSION_RATIO = 200  # unzipped size over zipped size; real data does not zip further
RATIO_EXEMPT_BYTES = 2**24  # a file that unzips to no more than this may have any ratio
MAX_COUNT = 100_000_000  # nodes, arcs or commodities that a header may claim
MAX_SHEET_ROWS = 2**20  # Excel's own limit
MAX_CELLS = MAX_BYTES // 8  # of a sheet or a Parquet file; each takes 8 bytes, even an empty one


def too_large(size: int, zipped: int) -> str:
    """Return why a file of `size` bytes, `zipped` before unzipping, is refused; or "" if it is not."""
    if size > MAX_BYTES:
        return f"more than {MAX_BYTES >> 20} MiB of text, which is the limit for one file"
    if size > max(RATIO_EXEMPT_BYTES, MAX_COMPRESSION_RATIO * zipped):
        excess = f"more than {MAX_COMPRESSION_RATIO} times its size"
        return f"it unzips to {excess}, which is the limit; unzip it first"
    return ""
