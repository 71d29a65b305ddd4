"""One answer to a case's decisions."""

from pydantic import Field

from radialopt.cases.case import Id, Part


class Plan(Part):
    """The closed branches, their conductors, and the buses with a generator.

    A conductor may be left out where the branch has its own or only one choice, and generators where the case fixes
    their buses.
    """

    closed: tuple[Id, ...]
    conductors: dict[Id, Id] = Field(default_factory=dict)
    generators: tuple[Id, ...] = ()
