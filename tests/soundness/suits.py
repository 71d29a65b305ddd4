"""Traits to force on every case, for what chance seldom draws: under a fifth of the cases fit each narrow model."""


def _without(*traits):
    return dict.fromkeys(traits, False)


_NO_SHUNTS = _without("shunt_kw", "capacitor", "reactor", "charging", "magnetising", "g_us")
_NO_SUPPLY = _without("generation", "leading", "own surplus", "generators", "distributed resources") | _without(
    "negative load", "negative homes", "negative works", "negative wind"
)
_ONLY_SWITCHES = _without("wires", "routes", "substations", "generators", "rich units", "banks", "periods")
_LOOP = _without("wires", "routes", "substations", "cost", "objective", "unserved", "vars")
_PLANNED = {"cost": True, "wires": True}

SUITS = {
    "segment": _ONLY_SWITCHES | _without("cost", "shunt_kw", "series capacitor"),
    "skeletons": _without("wires", "routes", "substations", "generators", "rich units", "banks", "cost"),
    "loop": _LOOP,
    "parts": _LOOP
    | _without("periods", "switching", "supply", "capacity", "close capacity")
    | _without("close feeders", "total_p_kw", "close total")
    | {"distributed resources": True, "generators": True},
    "subtree": _NO_SHUNTS | _without("ratio", "source sites", "rich units", "banks"),
    "routing": _without("series capacitor", "generators", "rich units", "banks", "distributed resources") | _PLANNED,
    "feeders": _without("wires", "routes", "generators", "rich units", "banks")
    | {"reliability": True, "reliable": True},
    "optional": {"unserved": True, "fault": False} | _PLANNED,
    "fault": {"unserved": True, "fault": True, "no state": False},
    "residues": {"residues": True, "unloaded": True},
    "decades": {"decades": True, "charging": True, "generation": True},
    "supply": {"supply": True, "loose limits": False, "charging": True, "close ampacity": True},
    "sizes": {"distributed resources": True, "rich units": True, "max_p_kw": True},
    "absorbing": {"vars": True, "distributed resources": True, "rich units": True, "power factor": True},
    "terms": {"objective": True},
    "strained": {"long": True, "odd stress": True},
}
