"""Writing a file that the user has named, without losing one that is there."""

import os
from contextlib import suppress
from itertools import count
from pathlib import Path

from radialopt.cases.errors import Fault, InputError
from radialopt.formats.files import PathLike, write_bytes


class Taken(InputError):
    """A file of that name exists."""


def write_output(path: PathLike, content: bytes | str, *, overwrite: bool = False) -> None:
    """Write the whole file or none of it. Raises `Taken` where one exists, unless it may be overwritten."""
    data = content.encode("utf-8", "backslashreplace") if isinstance(content, str) else content
    is_device = os.path.exists(path) and not os.path.isfile(path)  # or a folder, which fails below
    if overwrite or is_device:
        write_bytes(path, data)
        return
    try:
        with suppress(FileExistsError):
            Path(path).parent.mkdir(parents=True, exist_ok=True)
        Path(path).touch(exist_ok=False)  # in one step, so that of two writers only one gets the name
    except FileExistsError:
        raise Taken(Fault("already exists; give overwrite=True to replace it", os.fspath(path))) from None
    except (OSError, ValueError) as error:
        reason = (getattr(error, "strerror", None) or str(error)).lower()
        raise InputError(Fault(f"cannot be written: {reason}", os.fspath(path))) from None
    try:
        write_bytes(path, data)
    except BaseException:
        Path(path).unlink(missing_ok=True)
        raise


def write_beside(path: Path, content: bytes | str) -> Path:
    """Write under the first free name after this one, as in best-2.json, and return that."""
    numbers = count(2)
    while True:
        if not os.path.lexists(spare := path.with_stem(f"{path.stem}-{next(numbers)}")):
            with suppress(Taken):
                write_output(spare, content)
                return spare
