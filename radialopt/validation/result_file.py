"""Results saved by `--out`, read back."""

from pydantic import ValidationError

from radialopt.cases.errors import Fault, InputError, cause_of
from radialopt.formats.files import PathLike
from radialopt.formats.migrations import migrated_result
from radialopt.formats.plan_file import read_record
from radialopt.validation.result import Front, Result, Survey


def load_result(path: PathLike) -> Result | Front | Survey:
    """The result, front or survey in a JSON file. Its figures are as saved: `evaluate` prices its plan afresh."""
    record, file = read_record(path)
    if "status" not in record:
        raise InputError(Fault("is not a saved result: it has no status", file))
    try:
        return (Front if "front" in record else Survey if "sites" in record else Result).model_validate(
            migrated_result(record)
        )
    except ValidationError as error:
        faults = (Fault(cause_of(each), file, None, ".".join(map(str, each["loc"]))) for each in error.errors())
        raise InputError(faults) from None
