"""The archive of an .xlsx workbook: what it holds, learnt without parsing its cells."""

import io
import os
import posixpath
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from xml.etree import ElementTree

from radialopt.cases.errors import Fault, InputError
from radialopt.formats.files import MAX_FILE_BYTES, PathLike

_MAX_LIST_BYTES = 1_000_000


@contextmanager
def reading_workbook(path: PathLike) -> Iterator[None]:
    """Whatever fails within is reported as damage to the file."""
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and features that do not matter here
            yield
    except InputError:
        raise
    except Exception as error:  # a damaged file fails anywhere within zipfile, the XML parser or openpyxl
        raise InputError(Fault(f"cannot be read as an .xlsx workbook: {error}", os.fspath(path))) from None


def open_archive(data: bytes, path: PathLike) -> zipfile.ZipFile:
    with reading_workbook(path):
        archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(part.file_size for part in archive.infolist()) > MAX_FILE_BYTES:
        raise InputError(Fault(f"unpacks to more than the limit of {MAX_FILE_BYTES // 10**6} MB", os.fspath(path)))
    return archive


def sheet_parts(path: PathLike) -> dict[str, str]:
    """The name in the archive of each sheet, by its title in lower case. Empty if the file is no sound workbook."""
    return {title.strip().lower(): part for title, part in titled_parts(path).items()}


def titled_parts(path: PathLike) -> dict[str, str]:
    """The same, by each title as it is written."""
    try:
        with zipfile.ZipFile(path) as archive:
            book, links = (
                ElementTree.fromstring(archive.open(name).read(_MAX_LIST_BYTES))
                for name in ("xl/workbook.xml", "xl/_rels/workbook.xml.rels")
            )
        targets = {link.get("Id"): posixpath.join("/xl", link.attrib["Target"]).lstrip("/") for link in links}
        return {
            sheet.attrib["name"]: targets[value]
            for sheet in book.iterfind("{*}sheets/{*}sheet")
            for key, value in sheet.attrib.items()
            if key.endswith("}id")
        }
    except Exception:  # whoever reads the cells reports the damage
        return {}


def filled_rows(sheet: bytes) -> int:
    """The rows of a sheet's XML that hold a value. A cell that is only formatted has no closing tag."""
    return sum(b"</c>" in row for row in sheet.split(b"</row>"))
