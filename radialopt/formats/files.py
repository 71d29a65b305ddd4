"""Reading and writing whole files, with every failure as an InputError."""

import json
import os
import secrets
import stat
from contextlib import suppress
from pathlib import Path
from typing import Any

import chardet

from radialopt.cases.errors import Fault, InputError

PathLike = str | os.PathLike[str]

MAX_FILE_BYTES = 200_000_000

_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be", "cp1252")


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


def read_text(path: PathLike) -> str:
    """The text of a file in any Unicode encoding, or in Windows' Western code page."""
    data = read_bytes(path).removesuffix(b"\x1a")  # DOS ends a file so
    found = chardet.detect(data, max_bytes=len(data) + 1, include_encodings=_ENCODINGS, no_match_encoding="cp1252")
    if not (encoding := found["encoding"]):
        raise InputError(Fault("is not a text file; save it as UTF-8", os.fspath(path)))
    return data.decode(encoding, "replace").lstrip("\ufeff")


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
