"""Reading and writing whole files, with every failure as an InputError."""

import codecs
import json
import os
import secrets
import stat
from contextlib import suppress
from pathlib import Path
from typing import Any

from radialopt.cases.errors import Fault, InputError

PathLike = str | os.PathLike[str]

MAX_FILE_BYTES = 200_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it begins with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY_BYTES = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}


def _failure(action: str, path: PathLike, error: OSError | ValueError) -> InputError:
    reason = getattr(error, "strerror", None) or str(error)
    return InputError(Fault(f"cannot be {action}: {reason[:1].lower()}{reason[1:]}", os.fspath(path)))


def read_bytes(path: PathLike) -> bytes:
    try:
        status = os.stat(path)
        data = b""
        if status.st_size <= MAX_FILE_BYTES:
            with open(path, "rb") as file:  # a pipe states no size, so the read is capped too
                data = file.read() if stat.S_ISREG(status.st_mode) else file.read(MAX_FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        raise _failure("read", path, error) from None
    if max(status.st_size, len(data)) > MAX_FILE_BYTES:
        raise InputError(Fault(f"is larger than the limit of {MAX_FILE_BYTES // 10**6} MB", os.fspath(path)))
    return data


def read_text(path: PathLike, notes: list[str] | None = None) -> str:
    """The text of a file in any Unicode encoding. Bytes that are not UTF-8 are taken as Windows' Western code page.

    That guess is added to `notes`.
    """
    return _decoded(read_bytes(path), path, notes)


def read_start(path: PathLike, size: int = 65_536) -> str:
    """The text at the start of a file, in whole lines."""
    try:
        with open(path, "rb") as file:
            data = file.read(size)
    except (OSError, ValueError) as error:
        raise _failure("read", path, error) from None
    text = _decoded(data, path, None)
    return text if len(data) < size else text[: max(text.rfind("\n"), text.rfind("\r"), 0)] or text


def _decoded(data: bytes, path: PathLike, notes: list[str] | None) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None) or _unmarked_utf16(data)
    try:
        text = data.decode(encoding) if encoding else data.decode("utf-8", "surrogateescape")
    except UnicodeError:
        raise InputError(Fault(f"is not valid {encoding} text; save it as UTF-8", os.fspath(path))) from None
    if "\0" in text:
        raise InputError(Fault("is not a text file: it holds zero bytes", os.fspath(path)))
    mended = text if text.isascii() else text.translate(_STRAY_BYTES)
    if notes is not None and mended != text:
        notes.append(
            f"The file {Path(path).name} is not UTF-8, and was read as Windows-1252; if names look wrong, save it as "
            "UTF-8."
        )
    return mended.lstrip("\ufeff").removesuffix("\x1a")


def _unmarked_utf16(data: bytes) -> str | None:
    """UTF-16 of mostly Latin text has a zero in every other byte."""
    head = data[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) <= len(head) // 4:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def read_json(path: PathLike) -> Any:
    text = read_text(path)
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        cause = f"is not valid JSON: {error.msg} at column {error.colno}" if text.strip() else "is empty"
        raise InputError(Fault(cause, os.fspath(path), error.lineno)) from None
    except (RecursionError, ValueError):
        raise InputError(Fault("is JSON that nests too deeply, or holds too long a number", os.fspath(path))) from None


def write_bytes(path: PathLike, data: bytes) -> None:
    """Write a whole file or, on any failure, leave the old one as it was. Missing folders are made."""
    try:
        if Path(path).exists() and not Path(path).is_file():  # a device or pipe must not be replaced
            Path(path).write_bytes(data)
            return
        target = Path(os.path.realpath(path))
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = target.with_name(f".{secrets.token_hex(8)}.part")
        try:
            draft.write_bytes(data)
            with suppress(FileNotFoundError):
                draft.chmod(stat.S_IMODE(target.stat().st_mode))
            draft.replace(target)
        finally:
            with suppress(OSError):
                draft.unlink()
    except (OSError, ValueError) as error:
        raise _failure("written", path, error) from None


def write_text(path: PathLike, text: str) -> None:
    write_bytes(path, text.encode("utf-8", "backslashreplace"))


def write_folder(path: PathLike, files: dict[str, str]) -> Path:
    """Fill a new or empty folder with all of `files`, or with none."""
    folder = Path(path)
    try:
        taken = folder.exists() and (not folder.is_dir() or any(folder.iterdir()))
    except (OSError, ValueError) as error:
        raise _failure("written", path, error) from None
    if taken:
        raise InputError(Fault("already exists and is not an empty folder; nothing was overwritten", str(folder)))
    try:
        for name, text in files.items():
            write_text(folder / name, text)
    except BaseException:
        for name in files:
            with suppress(OSError, ValueError):
                (folder / name).unlink()
        raise
    return folder
