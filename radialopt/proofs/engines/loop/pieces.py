"""Bounds on parted nodes, as sums over their parts. Each is searched alone, once for all nodes that have it."""

import math
from collections.abc import Callable, Generator, Iterable, Sequence
from functools import lru_cache, partial
from itertools import islice
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from radialopt.models.loop.mesh import DECISION, OPENED, Node
from radialopt.models.loop.offers import SPAN
from radialopt.models.loop.parts import Part, Sides, Span, allotments, part_of, start_of_part, states_in
from radialopt.models.loop.start import Start
from radialopt.proofs.bracket import Bracket
from radialopt.proofs.engine import GO_ON, Turn
from radialopt.proofs.engines.loop.dive import dive, new_stack
from radialopt.proofs.engines.loop.span_splits import keep_order
from radialopt.validation.devices import DEVICE
from radialopt.validation.network import Candidate

# These steer the effort, and no proof rests on them.
_MOST_ALLOTMENTS = 300
_MOST_PIECES, _MOST_MESHES = 300_000, 500  # that are kept
_FIRST_STEP = 0.06  # as a share of the cutoff
_GROWTH = 4  # of the work from one step to the next
_FEW_NODES = 100  # cost about as much as starting a step
_SECOND_LOOKS = 3  # at a whole plan, each of which adds digits to its certificate


class Parted(NamedTuple):
    bound: float
    node: Node
    sides: Sides


class _Piece:
    """The plans of one part, with some of the devices. Its bound rises in steps to a plan's certificate."""

    def __init__(self, part: Part, start: Callable[[], Start], root: Node, units: int) -> None:
        self.part, self._start, self._root, self._units = part, start, root, units
        self.bound, self.nodes = 0.0, 0
        self.best: Candidate | None = None
        self._steps: Generator[None] | None = None
        self._step, self._last_nodes = 0.0, _FEW_NODES

    @property
    def is_known(self) -> bool:
        """Whether no further step would raise its bound."""
        return self.best is not None and self._steps is None

    def work(self, cutoff: float, tolerance: float, most_nodes: int) -> int:
        """Go on with the present step, or start the next. Returns the nodes visited."""
        before, self._steps = self.nodes, self._steps or self._search(cutoff, tolerance, most_nodes)
        if next(self._steps, True):
            self._steps = None
        return self.nodes - before

    def _search(self, cutoff: float, tolerance: float, most_nodes: int) -> Generator[None]:
        """The first step bounds the root. Each later one finds the least plan under its target, if there is any."""
        start, root, before = self._start(), self._root, self.nodes
        assert start.offers is not None
        mesh, offers, edges = start.mesh.copy(), start.offers.copy()._replace(units=self._units), len(start.root)
        widths = int((root[edges + 1 :: 2] - root[edges::2]).sum())  # each row on the stack stands for a decision
        devices = np.zeros((1, (len(root) - edges) // SPAN), DEVICE)
        devices["is_bank"][:, self._units :] = True
        stack = new_stack(start._replace(root=root), edges + widths + start.longest + 4, devices)
        stack.nodes[0], stack.bounds[0], top, paused = root, self.bound, 1, before
        target = min(cutoff, self.bound + self._step) if before else cutoff

        def visit(top: int, most: int) -> tuple[int, int]:
            top, found, visited = dive(mesh, offers, None, None, stack, top, target, most, True, None)
            self.nodes += visited
            return top, found

        while top and (before or not self.nodes):
            if self.nodes - paused >= most_nodes:
                paused = self.nodes
                yield
            top, found = visit(top, most_nodes if before else 1)
            for _ in range(_SECOND_LOOKS):
                if found:
                    stack.nodes[top], stack.bounds[top] = stack.plans[0], stack.plan_bounds[0]
                    found = visit(top + 1, 1)[1]
            if found:
                target = stack.plan_bounds[0] * (1 - tolerance)
                self.best = Candidate(stack.plans[0, :edges].copy(), devices[0].copy())
                self.best.devices["bus"] = start.original[devices["bus"][0]]
        self.bound = max(self.bound, float(stack.bounds[:top].min(initial=target)))
        nodes = self.nodes - before + _FEW_NODES
        faster = math.log(_GROWTH) / math.log(max(nodes / self._last_nodes, 1.01))
        self._step = self._step * min(max(faster, 0.5), 1.5) if before else _FIRST_STEP * cutoff
        self._last_nodes = nodes


class Pieces:
    """All costs are in units of loss. `each` is a `map`, whose threads' timing changes no result."""

    def __init__(self, bracket: Bracket, whole: Start, cost_of_loss: float, each: Callable[..., Iterable[int]]) -> None:
        self._bracket, self._whole, self._cost_of_loss, self._each = bracket, whole, cost_of_loss, each
        self._pieces: dict[tuple[bytes, bytes, tuple[Span, ...]], _Piece] = {}
        self._parts = lru_cache(_MOST_PIECES // 10)(self._find_parts)
        self._start = lru_cache(_MOST_MESHES)(lambda sides, side: start_of_part(whole, self._parts(sides)[side]))

    @property
    def _cutoff(self) -> float:
        return self._bracket.cutoff / self._cost_of_loss

    def open_among(self, parted: Sequence[Parted]) -> Generator[Turn, None, list[Parted]]:
        """Those whose parts do not rule them out, with their bounds.

        Many nodes part the buses alike. So a node's decisions within the parts count only if the rest is not enough.
        """
        if len(self._pieces) > _MOST_PIECES:
            self._pieces.clear()
        for is_decided in (False, True) if self._cutoff < math.inf else ():
            ways = [self._ways(each, each.node if is_decided else self._whole.root) for each in parted]
            yield from self._raise([pieces for own in ways for pieces in own])
            bounds = (min(map(_sum, own), default=math.inf) for own in ways)
            raised = (each._replace(bound=max(each.bound, bound)) for each, bound in zip(parted, bounds, strict=True))
            parted = [each for each in raised if each.bound < self._cutoff]
        return list(parted)

    def _find_parts(self, sides: bytes) -> list[Part]:
        each = np.frombuffer(sides, np.int8)
        return [part_of(self._whole, each, side) for side in range(max(0, each.max()) + 1)]

    def _ways(self, parted: Parted, states: Node) -> list[list[_Piece]]:
        """For each allotment of the devices, its pieces. Of too many, one way with no bound stands for all."""
        sides = parted.sides.tobytes()
        parts = self._parts(sides)
        ways = list(islice(allotments(self._whole, parts, parted.node), _MOST_ALLOTMENTS + 1))
        if len(ways) > _MOST_ALLOTMENTS:
            return [[]]
        names = [
            (part.name, b"" if states is self._whole.root else states_in(part, states).tobytes()) for part in parts
        ]
        for way in ways:
            for side, spans in enumerate(way):
                if (*names[side], spans) not in self._pieces:
                    self._pieces[*names[side], spans] = self._new_piece(sides, side, states, spans)
        return [[self._pieces[*name, spans] for name, spans in zip(names, way, strict=True)] for way in ways]

    def _new_piece(self, sides: bytes, side: int, states: Node, spans: tuple[Span, ...]) -> _Piece:
        assert self._whole.offers is not None
        part, own = self._parts(sides)[side], np.array(spans, DECISION).ravel()
        site = self._whole.offers.site[part.sites]
        units = sum(not site["is_bank"][first] for first, *_ in spans)
        keep_order(site, units, own)
        return _Piece(part, partial(self._start, sides, side), np.append(states_in(part, states), own), units)

    def _raise(self, ways: list[list[_Piece]]) -> Generator[Turn]:
        """Until each sum reaches the cutoff or is known. The piece that has had the least work takes the next step."""
        bracket = self._bracket
        most_nodes = max(1, 4 * bracket.effort.longest_round // len(self._whole.root))
        while ways := [pieces for pieces in ways if _sum(pieces) < self._cutoff]:
            unknown = [[piece for piece in pieces if not piece.is_known] for pieces in ways]
            for pieces in sorted(
                (pieces for pieces, own in zip(ways, unknown, strict=True) if pieces and not own), key=_sum
            ):
                if _sum(pieces) < self._cutoff:
                    bracket.offer(self._joined(pieces))
            ways = [pieces for pieces, own in zip(ways, unknown, strict=True) if own]
            chosen = dict.fromkeys(min(own, key=attrgetter("nodes")) for own in unknown if own)
            work = partial(_Piece.work, cutoff=self._cutoff, tolerance=bracket.gap / 10, most_nodes=most_nodes)
            for visited in self._each(work, chosen):
                bracket.details["nodes"] += visited
                bracket.check_time()
            yield GO_ON

    def _joined(self, pieces: list[_Piece]) -> Candidate:
        choice = np.full(self._whole.mesh.edge.shape[1], OPENED, DECISION)
        bests = [(piece.part.edges, *piece.best) for piece in pieces if piece.best]
        for edges, own, _ in bests:
            choice[edges] = own
        devices = np.concatenate([own for *_, own in bests])
        return Candidate(choice, devices[np.argsort(devices["is_bank"], kind="stable")])


def _sum(pieces: list[_Piece]) -> float:
    return sum(piece.bound for piece in pieces)
