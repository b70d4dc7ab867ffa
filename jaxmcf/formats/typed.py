"""Files whose values have types already: workbooks, Parquet and SQLite databases."""

import contextlib
import io
import warnings
import zipfile
from pathlib import Path
from typing import Any

from jaxmcf.formats.columns import Cells, columns_of
from jaxmcf.formats.limits import MAX_CELLS, MAX_SHEET_ROWS, too_large
from jaxmcf.model.errors import InputError
from jaxmcf.model.extras import extra

WORKBOOK, PARQUET = b"PK\x03\x04", b"PAR1\x15"  # how each begins; an .xlsx file is a zip archive


def sheets(path: Path, data: bytes) -> dict[str, list[tuple[Any, ...]]]:
    """Return the rows of each non-empty sheet, by its title. openpyxl parses the XML with defusedxml."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if "xl/workbook.xml" not in archive.namelist():
                raise InputError(f"{path}: a zip archive, but no .xlsx workbook; unzip it")
            if refusal := too_large(sum(member.file_size for member in archive.infolist()), len(data)):
                raise InputError(f"{path}: {refusal}")
        excel = extra("openpyxl", f"{path}: reading a workbook")
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which are not read
            values = excel.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            formulas = excel.load_workbook(io.BytesIO(data), read_only=True, data_only=False)
            found = {sheet.title: _rows(path, sheet, formulas[sheet.title]) for sheet in values.worksheets}
    except InputError:
        raise
    except Exception as error:  # openpyxl lets out whatever its parsers raise
        cause = error.__cause__ or error
        raise InputError(f"{path}: not a readable workbook ({cause}); save it again as .xlsx") from None
    if not any(map(any, found.values())):
        raise InputError(f"{path}: the workbook is empty")
    return {title: rows for title, rows in found.items() if any(rows)}


def _rows(path: Path, values: Any, formulas: Any) -> list[tuple[Any, ...]]:
    """Only a sheet's saved values and its formulas together tell an empty cell from one never calculated."""
    rows, width, place = [], 0, f"{path}, sheet {values.title!r}"
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # the size that a file claims for a sheet cannot be trusted
    for number, (row, written) in enumerate(zip(values.iter_rows(), formulas.values, strict=True), 1):
        for column, (cell, formula) in enumerate(zip(row, written, strict=True), 1):
            if cell.value is None and formula is not None and cell.data_type == "n":
                complaint = f"the formula in column {column} has no value; open the workbook and save it"
                raise InputError(f"{place}, row {number}: {complaint}")
        used = max((column for column, cell in enumerate(row, 1) if cell.value is not None), default=0)
        rows.append(tuple(cell.value for cell in row[:used]))
        if number > MAX_SHEET_ROWS or number * (width := max(width, used)) > MAX_CELLS:
            raise InputError(f"{place}: more than {MAX_SHEET_ROWS:,} rows or {MAX_CELLS:,} cells, the limits")
    return rows


def parquet_columns(path: Path, data: bytes) -> list[tuple[str, Cells]]:
    """Return each column with its heading. Those of a frame's index come first, as in the frame."""
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(data))
        size = sum(file.metadata.row_group(group).total_byte_size for group in range(file.num_row_groups))
        if file.metadata.num_rows * file.metadata.num_columns > MAX_CELLS or too_large(size, size):
            raise InputError(f"{path}: more than {MAX_CELLS:,} cells or 1 GiB, the limits")
        index = (file.schema_arrow.pandas_metadata or {}).get("index_columns", ())
        return sorted(columns_of(file.read()), key=lambda column: column[0] not in index)
    except InputError:
        raise
    except (pyarrow.ArrowException, OSError, ValueError) as error:
        raise InputError(f"{path}: the Parquet data is cut short or damaged ({error})") from None


def sqlite_tables(path: Path, *names: str) -> dict[str, list[tuple[str, Cells]]]:
    """Return the columns of those of these tables that the database has. GDAL would cut ids to 32 bits."""
    import sqlite3

    found = {}
    try:
        with contextlib.closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)) as database:
            for (name,) in database.execute("select name from sqlite_master where type = 'table'").fetchall():
                if name in names:
                    rows = database.execute(f"select * from {name}")
                    columns = zip([column[0] for column in rows.description], *rows, strict=True)
                    found[name] = [(heading, cells) for heading, *cells in columns]
    except sqlite3.Error as error:
        raise InputError(f"{path}: an SQLite database that cannot be read ({error}); is it whole?") from None
    return found
