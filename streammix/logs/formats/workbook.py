"""Excel workbooks. A sheet has at most a million rows, and is read whole."""

import zipfile
from collections.abc import Iterator
from pathlib import Path

import fastexcel
import polars as pl

from streammix.errors import LogError
from streammix.logs.formats import headers
from streammix.logs.names import find_name
from streammix.logs.rows import RawRows, Request, numbered
from streammix.wording import listed, quoted

_LARGEST_WORKBOOK = 10**9


def is_workbook(path: Path) -> bool:
    with zipfile.ZipFile(path) as archive:
        return "xl/workbook.xml" in archive.namelist()


def read_workbook(path: Path, request: Request) -> Iterator[RawRows]:
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > _LARGEST_WORKBOOK:
            raise LogError("the workbook unpacks to more than the limit of 1 GB. Save it as CSV.")
    # From bytes, because a path would have to end in .xlsx.
    book, settings = fastexcel.read_excel(path.read_bytes()), request.settings
    grid = _cells(book, _choose_sheet(book, request)).slice(settings.skip_lines)
    if grid.is_empty():
        return
    start = 0 if settings.columns else headers.find_header(_top(grid), request) + 1
    header = settings.columns or _top(grid)[start - 1]
    if len(header) != grid.width:
        raise LogError(
            f"the sheet has {grid.width} columns, and input.columns names {len(header)}."
        )
    found, grid = headers.positions(header, request), grid.slice(start)
    rows = RawRows(
        pl.DataFrame({str(at): column for at, column in enumerate(grid)}),
        numbered(settings.skip_lines + start + 1, grid.height),
        is_text=True,
    )
    blank = pl.all_horizontal(pl.all().str.strip_chars() == "")
    repeated = pl.all_horizontal(pl.nth(at) == name for at, name in enumerate(header))
    rows = rows.filter(grid.select(~(blank | repeated)).to_series())
    yield headers.at_positions(rows, header, found, request)


def _choose_sheet(book: fastexcel.ExcelReader, request: Request) -> str:
    names, wanted = book.sheet_names, request.settings.sheet
    if wanted:
        if (name := find_name(wanted, names)) is None:
            raise LogError(f"input.sheet is {quoted(wanted)}, and the sheets are {listed(names)}.")
        return name
    if len(names) == 1:
        return names[0]
    tops = {name: _top(_load(book, name, "string", headers.TITLE_ROWS)) for name in names}
    found = {
        name: max(headers.names_found(cells, request) for cells in top)
        for name, top in tops.items()
        if top
    }
    best = [name for name in found if found[name] == max(found.values())] or names[:1]
    if len(best) > 1 and found[best[0]]:
        raise LogError(f"the sheets {listed(best)} all have the columns. Set input.sheet to one.")
    if len(best) > 1:
        request.account.warn(
            f"Only the sheet {quoted(best[0])} is read; input.sheet names another."
        )
    return best[0]


def _top(grid: pl.DataFrame) -> list[list[str]]:
    return [[cell or "" for cell in row] for row in grid.head(headers.TITLE_ROWS).rows()]


def _load(
    book: fastexcel.ExcelReader, sheet: str, dtype: fastexcel.DType, rows: int | None = None
) -> pl.DataFrame:
    loaded = book.load_sheet(sheet, header_row=None, skip_rows=0, n_rows=rows, dtypes=dtype)
    return loaded.to_polars()


def _cells(book: fastexcel.ExcelReader, sheet: str) -> pl.DataFrame:
    """As text, so that a column may mix kinds. The library's text has only nine decimals."""
    columns = []
    for text, exact in zip(_load(book, sheet, "string"), _load(book, sheet, "float"), strict=True):
        rounded = (text.cast(pl.Float64, strict=False) != exact).fill_null(False)
        columns.append(exact.cast(pl.String).zip_with(rounded, text).fill_null(""))
    return pl.DataFrame(columns)
