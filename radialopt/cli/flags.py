"""Groups of flags that several commands share."""

import inspect
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Annotated, Any, NamedTuple

import typer

from radialopt.cases.errors import flag_of

Command = Callable[..., None]


class Flag(NamedTuple):
    kind: Any
    metavar: str | None
    help: str
    least: int | None = None


def gathering(
    parameter: str, flags: Mapping[str, Flag], gather: Callable[[dict[str, Any]], object]
) -> Callable[[Command], Command]:
    """Put the flags in the place of a command's parameter, which gets what `gather` makes of those that are given."""

    def decorate(command: Command) -> Command:
        parameters = []
        for each in inspect.signature(command).parameters.values():
            if each.name != parameter:
                parameters.append(each)
                continue
            for name, (kind, metavar, text, least) in flags.items():
                hint: Any = Annotated[kind | None, typer.Option(flag_of(name), metavar=metavar, help=text, min=least)]
                parameters.append(each.replace(name=name, annotation=hint, default=None))

        @wraps(command)
        def gathered(**arguments: Any) -> None:
            given = {name: value for name in flags if (value := arguments.pop(name)) is not None}
            command(**arguments, **{parameter: gather(given)})

        gathered.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        gathered.__annotations__ = {each.name: each.annotation for each in parameters}
        return gathered

    return decorate
