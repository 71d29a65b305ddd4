"""The sheets of an .xlsx workbook."""

import io
import warnings
import zipfile
from collections.abc import Callable, Iterator
from typing import Any

from radialopt.cases.checks import MAX_BRANCHES
from radialopt.cases.errors import Fault, InputError
from radialopt.cases.files import MAX_FILE_BYTES, PathLike, read_bytes
from radialopt.cases.tables import MAX_TITLE_ROWS, Cell, Line, Sheet

MAX_COLUMNS = 200


def read_workbook(path: PathLike, choose: Callable[[list[str]], dict[str, str]]) -> dict[str, Sheet]:
    """Some sheets of a workbook. From all their titles, `choose` gives the wanted ones under the keys to return."""
    from openpyxl import load_workbook

    data = read_bytes(path)
    try:
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist()) > MAX_FILE_BYTES:
            raise InputError(Fault(f"unpacks to more than the limit of {MAX_FILE_BYTES // 10**6} MB", str(path)))
        with warnings.catch_warnings(action="ignore"):  # about styles and features that do not matter here
            written, computed = (load_workbook(io.BytesIO(data), True, data_only=only) for only in (False, True))
            sheets = {}
            for key, title in choose(written.sheetnames).items():
                file = f"{path}, sheet {title}"
                sheets[key] = Sheet(file, list(_lines(written[title], computed[title], file)))
            return sheets
    except InputError:
        raise
    except Exception as error:  # a damaged file fails anywhere within zipfile, the XML parser or openpyxl
        raise InputError(Fault(f"cannot be read as an .xlsx workbook: {error}", str(path))) from None


def _lines(written: Any, computed: Any, file: str) -> Iterator[Line]:
    for sheet in (written, computed):
        sheet.reset_dimensions()  # some programs state them wrongly
    results, count = enumerate(computed.iter_rows(), 1), 0
    for line, row in enumerate(written.iter_rows(), 1):
        cells = [_cell(cell.value) for cell in row[:MAX_COLUMNS]]
        if formulas := [at for at, cell in enumerate(row[:MAX_COLUMNS]) if cell.data_type == "f"]:
            saved = next(values for number, values in results if number == line)
            for at in formulas:
                # A formula that was never computed keeps its text, and is reported if its column is read.
                if saved[at].value is not None or saved[at].data_type == "str":
                    cells[at] = _cell(saved[at].value)
        if any(cell != "" for cell in cells):
            yield line, cells
            count += 1
        if count > MAX_BRANCHES + MAX_TITLE_ROWS or line > 2 * MAX_BRANCHES:
            raise InputError(Fault(f"has more rows than the limit of {MAX_BRANCHES:,}", file))


def _cell(value: Any) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return value
    return "" if value is None else str(value)
