"""A Pyomo model as a file for another solver, with the cones or planes that otherwise exist only during a search."""

import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
from numpy.typing import NDArray
from pyomo.common.modeling import unique_component_name
from pyomo.repn import generate_standard_repn

from radialopt.cases.errors import InputError
from radialopt.formats.destinations import write_output
from radialopt.models.arc.model import ArcModel
from radialopt.models.linked import LinkedModel
from radialopt.models.relaxation import Relaxation
from radialopt.models.rows import without_specks
from radialopt.proofs.bracket import Bracket
from radialopt.proofs.engines.solver.root_planes import root_rows


def write_model(
    relaxation: Relaxation, path: Path, has_cones: bool, is_edited: bool, objective: Any, overwrite: bool
) -> None:
    """Probing bars binaries by the rows as they were built, so a model that `is_edited` goes without.

    `objective` is the user's own, or None.
    """
    if path.suffix.lower() not in (".lp", ".mps"):
        raise InputError(f"{path}: a model file's name ends in .lp or .mps")
    model = relaxation.model
    with ExitStack() as stack:
        if objective is not None:
            stack.callback(setattr, relaxation, "matrix", relaxation.matrix)
            relaxation.matrix = relaxation.matrix._replace(cost=_cost_of(relaxation, objective))
        stack.enter_context(_with_rows(model, "cuts", _planes(relaxation, probes=not (has_cones or is_edited))))
        if has_cones:
            assert isinstance(relaxation, ArcModel | LinkedModel)
            stack.enter_context(_with_rows(model, "cones", relaxation.cones()))
        draft = Path(stack.enter_context(tempfile.TemporaryDirectory()), "model" + path.suffix.lower())
        model.write(str(draft), io_options={"symbolic_solver_labels": True})
        text = draft.read_bytes().replace(b" ^ 2", b" ^2")  # SCIP reads only the second
    write_output(path, text, overwrite=overwrite)


def _cost_of(relaxation: Relaxation, objective: Any) -> NDArray:
    """Its linear part in our variables, which shows where planes are needed."""
    terms = generate_standard_repn(int(objective.sense) * objective.expr)
    if terms.nonlinear_expr is not None:
        raise InputError(f"a model file takes a linear or a quadratic objective, which {objective.name} is not")
    factors = dict(zip(map(id, terms.linear_vars), terms.linear_coefs, strict=True))
    cost = np.array([factors.get(id(variable), 0.0) for variable in relaxation.variables], float)
    return cost if cost.any() else relaxation.matrix.cost


def _planes(relaxation: Relaxation, probes: bool) -> Iterator[Any]:
    rows = root_rows(relaxation, Bracket(relaxation.grid, 0.0), probes)
    rows = without_specks(rows, relaxation.matrix.low, relaxation.matrix.high)
    terms = [value * relaxation.variables[at] for value, at in zip(rows.value.tolist(), rows.column, strict=True)]
    for first, end, side in zip(rows.start[:-1], rows.start[1:], rows.side.tolist(), strict=True):
        yield sum(terms[first:end]) + relaxation.model.never >= side


@contextmanager
def _with_rows(model: pyo.ConcreteModel, name: str, relations: Iterable[Any]) -> Iterator[None]:
    """A user may have taken the name."""
    model.add_component(unique_component_name(model, name), rows := pyo.ConstraintList())
    try:
        for relation in relations:
            rows.add(relation)
        yield
    finally:
        model.del_component(rows)
