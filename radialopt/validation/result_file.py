"""Results saved by `--out`, read back."""

from pydantic import ValidationError

from radialopt.cases.errors import Fault, InputError, cause_of
from radialopt.formats.files import PathLike
from radialopt.formats.migrations import migrated_result
from radialopt.formats.plan_file import read_record
from radialopt.validation.result import Front, Outages, Result, Survey

_KINDS: dict[str, type[Front | Survey | Outages]] = {"front": Front, "sites": Survey, "outages": Outages}


def load_result(path: PathLike) -> Result | Front | Survey | Outages:
    """The answer in a JSON file. Its figures are as saved: `evaluate` prices its plan afresh."""
    record, file = read_record(path)
    if "status" not in record:
        raise InputError(Fault("is not a saved result: it has no status", file))
    try:
        return next((_KINDS[key] for key in _KINDS if key in record), Result).model_validate(migrated_result(record))
    except ValidationError as error:
        faults = (Fault(cause_of(each), file, None, ".".join(map(str, each["loc"]))) for each in error.errors())
        raise InputError(faults) from None
