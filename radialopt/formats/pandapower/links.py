"""What joins two buses of a pandapower net, on its way to becoming a branch."""

import math
from dataclasses import dataclass, replace
from typing import Any

from radialopt.cases.case import LineType

ENDS = ("from", "to")

Setting = tuple[str, Any, str, bool | float | str]  # table, index, column, value


@dataclass(frozen=True)
class Link:
    """A future branch between pandapower buses, and how to switch it in the net."""

    id: str
    ends: tuple[Any, Any]
    z_ohm: complex
    y_siemens: complex = 0j
    ratio: float = 1.0
    turns: float = 1.0  # the current behind the ideal transformer over that at the from bus
    shift_degree: float = 0.0
    ampacity_a: float = math.inf
    bus_kvar: float = 0.0  # what it draws beside its section, which its from bus holds as a shunt
    length_km: float | None = None
    line: LineType | None = None
    is_transformer: bool = False
    is_ideal_switch: bool = False
    connected: tuple[bool, bool] = (True, True)  # each end, today
    connected_when_open: tuple[bool, bool] = (False, False)
    to_open: tuple[Setting, ...] = ()  # empty: it cannot be switched
    to_close: tuple[Setting, ...] = ()
    to_isolate: tuple[Setting, ...] = ()  # opens both ends; empty where nothing can

    @property
    def closed(self) -> bool:
        return all(self.connected)

    def limited(self, end: int, ampacity_a: float) -> "Link":
        """The link behind a switch of that rating at one end."""
        line = self.line and self.line._replace(switch_a=min(self.line.switch_a, ampacity_a))
        return replace(self, ampacity_a=min(self.ampacity_a, ampacity_a * (self.turns if end == 0 else 1.0)), line=line)

    def turned(self) -> "Link":
        """The same link from its other end. Only for one that changes no voltage."""
        return replace(
            self,
            ends=(self.ends[1], self.ends[0]),
            connected=(self.connected[1], self.connected[0]),
            connected_when_open=(self.connected_when_open[1], self.connected_when_open[0]),
        )


def branch_record(link: Link) -> dict[str, Any]:
    live_ends = [end for end, live in zip(ENDS, link.connected_when_open, strict=True) if live]
    return {
        "id": link.id,
        "from_bus": link.ends[0],
        "to_bus": link.ends[1],
        "r_ohm": link.z_ohm.real,
        "x_ohm": link.z_ohm.imag,
        "g_us": link.y_siemens.real * 1e6,
        "b_us": link.y_siemens.imag * 1e6,
        "ratio": link.ratio,
        "ampacity_a": link.ampacity_a if math.isfinite(link.ampacity_a) else None,
        "length_km": link.length_km,
        "closed": link.closed,
        "switchable": bool(link.to_open),
        "live_end": live_ends[0] if live_ends and link.to_open and link.y_siemens else None,
    }
