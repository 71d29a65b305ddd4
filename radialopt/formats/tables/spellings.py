"""Headers as people write them: patterns for a name and its unit, and the field that they stand for.

Some of these fields are no part of a case. `network` turns them into those that are.
"""

from collections.abc import Mapping
from typing import NamedTuple

MILE_KM, FOOT_KM = 1.609344, 0.0003048
KW = {"kw": 1.0, "mw": 1e3, "w": 1e-3}
KVAR = {"kvar": 1.0, "kvars": 1.0, "mvar": 1e3, "mvars": 1e3, "var": 1e-3}
# The powers of a case are those of all three phases.
_LOAD_KW, _LOAD_KVAR = (
    units | {f"{unit}{per}phase": 3 * units[unit] for unit in units for per in ("", "per")} for units in (KW, KVAR)
)
_KVA = {"kva": 1.0, "mva": 1e3}
_AMPERE = {**dict.fromkeys(("a", "amp", "amps", "ampere", "amperes"), 1.0), "ka": 1e3}
_OHM = {"ohm": 1.0, "ohms": 1.0, "ω": 1.0, "mohm": 1e-3, "mω": 1e-3}
_WHOLE_OHM = _OHM | {f"{unit}{per}phase": _OHM[unit] for unit in _OHM for per in ("", "per")}
_KM = {
    **{"km": 1.0, "kms": 1.0, "ft": FOOT_KM, "feet": FOOT_KM, "kft": 1e3 * FOOT_KM, "1000ft": 1e3 * FOOT_KM},
    **dict.fromkeys(("m", "mtr", "meter", "meters", "metre", "metres"), 1e-3),
    **dict.fromkeys(("mi", "mile", "miles"), MILE_KM),
}
_SIEMENS = {"us": 1.0, "μs": 1.0, "s": 1e6}
_PU = {"pu": 1.0, "perunit": 1.0}
_PU_OR_PERCENT = _PU | {"percent": 0.01, "pct": 0.01}
_KV = {"kv": 1.0}
_HOURS = dict.fromkeys(("h", "hours", "hrs", "hyear", "hperyear", "hday", "hperday"), 1.0)
_HOURS |= {"min": 1 / 60, "minutes": 1 / 60}


def _per_km(units: Mapping[str, float]) -> dict[str, float]:
    pairs = [(unit, length) for unit in units for length in _KM]
    return {unit + per + length: units[unit] / _KM[length] for unit, length in pairs for per in ("", "per")}


_OHM_PER_KM = _per_km(_OHM) | {f"{per}km{ohm}": 1.0 for per in ("", "per") for ohm in ("ohm", "ohms", "ω")}
_OHM_PER_KM |= {"ohmkm1": 1.0, "ωkm1": 1.0}  # with the exponent -1


class Spelling(NamedTuple):
    field: str
    names: str  # a pattern for the header without its case, spaces and punctuation
    units: Mapping[str, float] | None = None  # each with its factor; None for a column that needs none
    rank: float = 30  # of two columns for one field, the lower rank is taken


_TAG = "(?:no|nr|num|number|id|idx|index|name|code|label)"
_NODE = "(?:bus|node|nd|busbar|barra|nodo|knoten)"
_BUS = f"(?:at|connected|connection|load|gen|generator|dg|cap|capacitor)?{_NODE}(?:s|es|i)?{_TAG}?|{_TAG}(?:of)?{_NODE}"
_SERIAL = f"(?:s|sl|sr|serial|row)?{_TAG}"
_FROM = "from|frm|sending|send|sn|start|begin|initial|origin|parent|upstream"
_TO = "to|receiving|recieving|receive|recv|rec|rc|end|final|destination|dest|child|downstream"
_LINE = "(?:line|branch|br|series|total)?"
_UNIT_LENGTH = "(?:unit|specific)?"
_R, _X = (
    f"{_LINE}(?:{word}|{word}?{sign}(?:1|ij|l|ac|pos)?){_LINE}"
    for word, sign in (("(?:resistance|resistencia|res)", "r"), ("(?:reactance|reactancia)", "j?x"))
)
_B = f"{_LINE}(?:b|susceptance|charging)"
_DEMAND = "(?:load|loads|demand|consumption)"
_AT = f"(?:at)?(?:the)?(?:receiving|recv|to|end)(?:end)?{_NODE}?"
_ACTIVE, _REACTIVE = "(?:active|real)(?:power)?", "reactive(?:power)?"
_MADE = "(?:g|gen|generation|generated|generator|dg|der|pv|solar|wind|wt|output|out)"
_SET = "(?:set|setpoint|dispatch|inj|injected|injection)"
_SIZE = f"{_MADE}?[ps]?(?:size|capacity|rating|rated|installed|nom|nominal)(?:capacity|power|size)?"
SIZE_RANK = 32  # a generator's size stands for its output only where no other column may give that
_BANK = "(?:fixed|existing)?(?:shunt)?(?:cap|caps|capacitor|capacitors|cb|comp|compensation)(?:bank)?(?:size|rating)?"
_ALLOWED = "allowable|allowed|adm|admissible"
_LIMIT = f"(?:max|maximum|limit|lim|rated|rating|rate|capacity|cap|ampacity|thermal|nom|nominal|norm|normal|{_ALLOWED})"
_RATED = "(?:i|s|current|line|branch|conductor|cable|apparent|power|flow|loading|carrying|cont(?:inuous)?|permissible)"
_RATING = f"iz|ith|ccc|(?:static)?{_RATED}{{0,3}}{_LIMIT}(?:{_LIMIT}|{_RATED}){{0,3}}"
_SERVICE = "(?:is)?(?:inservice|service|active|enabled|online|available|connected|inoperation|energi[sz]ed)"
_USUALLY = "(?:init|initial|initially|norm|normal|normally|default|switch)?"
_WHOSE_STATE = "(?:line|branch|br|switch|sw|switching|initial|init|normal|default|base|original|present)"
_OUTAGE = "(?:is)?(?:outofservice|outage|disabled|offline|inactive|disconnected)"


def _load(sign: str, word: str) -> str:
    nominal = "" if sign == "s" else "|0|n|nom|peak|base"  # a nominal S is a rating
    core = f"(?:{sign}(?:d|l|dem|j{nominal})?|{word}{sign}?l?)"
    return f"(?:{_AT})?(?:peak|nominal|base|total|bus)?(?:{_DEMAND}?{core}{_DEMAND}?|{_DEMAND}|peak)(?:{_AT}{sign}?)?"


def _made(sign: str, word: str) -> str:
    return f"(?:{sign}|{word}){_MADE}{{1,2}}|{_MADE}{{1,2}}(?:{sign}g?|{word}|power)?"


def _end(words: str, marks: str) -> str:
    return f"(?:{words})(?:end)?{_NODE}?(?:{_TAG}|[ij])?|{_NODE}(?!s$)(?:{words}|{marks})|(?:{marks}){_NODE}{_TAG}?"


_POWER_FACTOR = Spelling("power_factor", f"{_DEMAND}?(?:pf|powerfactor|cosphi|cosφ)")
_POWERS = (
    Spelling("p_kw", _load("p", _ACTIVE) + "|power|", _LOAD_KW),
    Spelling("q_kvar", _load("q", _REACTIVE) + "|", _LOAD_KVAR),
    Spelling("p_kw", "p?netinjection", {unit: -factor for unit, factor in KW.items()}),
    Spelling("q_kvar", "q?netinjection", {unit: -factor for unit, factor in KVAR.items()}),
    Spelling("p_pu", _load("p", _ACTIVE), _PU),
    Spelling("q_pu", _load("q", _REACTIVE), _PU),
    Spelling("s_kva", _load("s", "apparent(?:power)?") + "|", _KVA),
    _POWER_FACTOR,
    Spelling("generation_kw", _made("p", _ACTIVE), KW),
    Spelling("more_generation_kw", "moregeneration", KW),
    Spelling("generation_kvar", _made("q", _REACTIVE), KVAR),
    Spelling("generation_p_pu", _made("p", _ACTIVE), _PU),
    Spelling("generation_q_pu", _made("q", _REACTIVE), _PU),
    Spelling("capacitor_kvar", f"qc|q?{_BANK}q?|qinj(?:ected)?|injectedq?", KVAR),
)
_IN_SERVICE = (
    Spelling("in_service", f"(?:load|bus|gen|unit)?(?:{_SERVICE}|status|state|on|ison|onoff)"),
    Spelling("out_of_service", _OUTAGE),
    Spelling("scaling", "scaling"),
)
_SET_VOLTAGE = Spelling("voltage_pu", "(?:vm|vg|vset|vsp|vmag|voltagemagnitude|voltagesetpoint)(?:pu)?|(?:v|voltage)pu")
_BASE = Spelling("base_mva", "s?base|sb|basepower", {"mva": 1.0, "kva": 1e-3})
_OF_A_BUS = (
    Spelling("x", "xcoord(?:inate)?"),
    Spelling("y", "ycoord(?:inate)?"),
    Spelling("profile", "loadprofile|profilename"),
    Spelling("generation_profile", "genprofile"),
    Spelling("shunt_kvar", "shunt", KVAR),
    Spelling("capacity_kva", "capacity", _KVA),
    Spelling("is_source", f"(?:is)?(?:slack|source|swing|ref|reference|root){_NODE}?(?:flag)?|issubstation"),
    Spelling("bus_type", f"{_NODE}?(?:type|kind|tipo|typ)(?:code)?|tb|typeof{_NODE}"),
    Spelling("voltage_kv", "(?:base|nominal|rated|nom)(?:voltage|v)?|[vu](?:base|nom|n)|voltagelevel|voltage|", _KV),
    Spelling("vmin_pu", "(?:vmin|minvm|minv|minvoltage|minimumvoltage|voltagemin|vmmin|umin)(?:pu)?"),
    Spelling("vmax_pu", "(?:vmax|maxvm|maxv|maxvoltage|maximumvoltage|voltagemax|vmmax|umax)(?:pu)?"),
    Spelling("shunt_kw", "gs", KW),
    Spelling("shunt_supply_kvar", "bs", KVAR),
    _SET_VOLTAGE,
    _BASE,
    *_POWERS,
    *_IN_SERVICE,
)
_OF_A_DEVICE = (
    Spelling("bus", _BUS, rank=0.5),
    Spelling("bus", "location|site", rank=0.6),
    Spelling("name", f"(?:load|gen|generator|dg|unit|cap|capacitor|bank){_TAG}|{_SERIAL}|load|unit|generator|dg"),
)
_OF_A_BRANCH = (
    Spelling("conductor", "linecode|cable(?:type|code)|conductor(?:code|id|type|name)"),
    Spelling("allowed_conductors", "allowed"),
    Spelling("id", "branch|line"),
    Spelling("id", f"(?:branch|line|br|section|segment|edge|tie|tieline){_TAG}|br|ln|section|edge|ramo|linea"),
    Spelling("id", f"(?:switch|sw|tieswitch){_TAG}|{_SERIAL}", rank=31),
    Spelling("from_bus", _end(_FROM, "1|f|fr|s|i|a|in|source|src")),
    Spelling("to_bus", _end(_TO, "2|t|r|j|b|out|target|dst")),
    Spelling("from_bus", "i|u|f|fb|fr|sb|ni|terminal1|sn|se|source|src|de|desde|von|origem|origen", rank=31),
    Spelling("to_bus", "j|v|t|tb|rb|nj|terminal2|rend|rn|re|target|dst|para|hasta|nach|destino", rank=31),
    Spelling("load_bus", _BUS),
    Spelling("r_ohm", _R, _WHOLE_OHM),
    Spelling("x_ohm", _X, _WHOLE_OHM),
    Spelling("r_ohm_per_km", _UNIT_LENGTH + _R, _OHM_PER_KM),
    Spelling("x_ohm_per_km", _UNIT_LENGTH + _X, _OHM_PER_KM),
    Spelling("b_us", "b|susceptance", _SIEMENS),
    Spelling("g_us", "g|conductance", _SIEMENS),
    Spelling("b_us_per_km", _B, _per_km(_SIEMENS)),
    Spelling("r_pu", _R, _PU_OR_PERCENT),
    Spelling("x_pu", _X, _PU_OR_PERCENT),
    Spelling("b_pu", _B, _PU_OR_PERCENT),
    Spelling("length_km", f"{_LINE}(?:length|len|l|distance|dist)", _KM),
    Spelling("length_km", "km", rank=31),
    Spelling("ampacity_a", f"(?!ratea$)(?:{_RATING})", _AMPERE),
    Spelling("rating_kva", f"{_RATING}|ratea|sn", _KVA),
    Spelling("parallel", "parallel|(?:n|num|noof|numberof)(?:parallel|circuits)|circuits"),
    Spelling("closed", f"(?:is)?{_USUALLY}closed(?:flag|initially)?|nc|sectionali[sz]ing"),
    Spelling("status", f"{_WHOSE_STATE}{{0,2}}(?:status|state)(?:0|init|initial)?|onoff"),
    Spelling("status", "(?:switch|normal|initial)position|openclosed?|closed?open|estado", rank=31),
    Spelling("open", f"(?:is)?{_USUALLY}open(?:ed)?(?:switch|flag|point|initially)?|(?:is)?nop"),
    Spelling("tie", "(?:is)?tie(?:line|switch|sw|branch)?(?:flag)?"),
    Spelling("in_service", f"{_SERVICE}|servicestatus"),
    Spelling("out_of_service", _OUTAGE),
    Spelling("switchable", "(?:is)?(?:switchable|reconfigurable|operable|controllable)(?:flag)?"),
    Spelling("switchable", "(?:is|has|can|with)a?sw(?:itch|itched)?|has(?:breaker|sectionali[sz]er)"),
    Spelling("switchable", "can(?:open|beopened|beswitched)|switch(?:installed|present|available|exists?|equipped)"),
    Spelling("locked", "(?:is)?(?:fixed|locked|nonswitchable|notswitchable|unswitchable|noswitch|alwaysclosed)"),
    Spelling("branch_type", "(?:line|branch|switch|sw)?(?:type|kind)"),
    Spelling("branch_type", "category|class|role|remarks?", rank=31),
    Spelling("voltage_kv", "base|basevoltage|vbase|vnom|vn|nominalvoltage|voltage", _KV),
    _BASE,
    *_POWERS,
)
SPELLINGS: dict[str, tuple[Spelling, ...]] = {
    "buses": (Spelling("id", _BUS), Spelling("id", _SERIAL, rank=31), *_OF_A_BUS),
    "loads": (*_OF_A_DEVICE, *_OF_A_BUS),
    "generators": (
        *_OF_A_DEVICE,
        Spelling("p_kw", f"{_made('p', _ACTIVE)}|p{_SET}?|{_SET}|{_ACTIVE}|power|", KW),
        Spelling("q_kvar", f"{_made('q', _REACTIVE)}|q{_SET}?|{_SET}|{_REACTIVE}|", KVAR),
        Spelling("p_kw", _SIZE, KW, rank=SIZE_RANK),
        Spelling("p_kw", "pdrawn", {unit: -factor for unit, factor in KW.items()}),
        Spelling("q_kvar", "qdrawn", {unit: -factor for unit, factor in KVAR.items()}),
        Spelling("p_pu", f"{_made('p', _ACTIVE)}|p", _PU),
        Spelling("q_pu", f"{_made('q', _REACTIVE)}|q", _PU),
        Spelling("s_kva", "s|apparent(?:power)?|", _KVA),
        Spelling("s_kva", _SIZE, _KVA, rank=SIZE_RANK),
        Spelling("generation_profile", "(?:gen|generation)?profile(?:name)?"),
        _POWER_FACTOR,
        _SET_VOLTAGE,
        *_IN_SERVICE,
    ),
    "capacitors": (
        *_OF_A_DEVICE,
        Spelling("q_kvar", f"q|qc|q?{_BANK}q?|{_REACTIVE}|", KVAR),
        Spelling("q_kvar", "(?:rated|nominal)(?:q|power)?|q(?:rated|nom|n)|size|rating|capacity", KVAR),
        Spelling("q_pu", "q|qc", _PU),
        *_IN_SERVICE,
    ),
    "branches": _OF_A_BRANCH,
    "ties": _OF_A_BRANCH,
    "conductors": (
        Spelling("name", "conductor(?:name)?"),
        Spelling("name", "id|(?:conductor)?type", rank=31),
        Spelling("r_ohm_km", _UNIT_LENGTH + _R, _OHM_PER_KM),
        Spelling("x_ohm_km", _UNIT_LENGTH + _X, _OHM_PER_KM),
        Spelling("ampacity_a", _RATING, _AMPERE),
        Spelling("cost_per_km", "(?:cost|price)(?:per)?km"),
        Spelling("area_mm2", "area|(?:cross)?section", {"mm2": 1.0}),
        Spelling("repair_h", "repair(?:time)?", _HOURS),
    ),
    "substations": (
        Spelling("bus", "busid|source"),
        Spelling("name", "size|id"),
        Spelling("cost", "price"),
        Spelling("capacity_kva", "capacity", _KVA),
    ),
    "stages": (
        Spelling("id", "stage(?:id)?|name|no|nr|number"),
        Spelling("years", "(?:duration|length)(?:in)?y(?:ea)?rs"),
    ),
    "stage_loads": (Spelling("stage", "stageid"), Spelling("bus", _BUS), *_POWERS[:2]),
    "periods": (
        Spelling("id", "period(?:id)?|name|(?:load)?level"),
        Spelling("id", "(?:time)?step|timestamp|(?:date)?time|hour(?:ofday)?|no|nr|number", rank=31),
        Spelling("hours", "hours|duration|length", _HOURS),
        Spelling("hours", "hrs|hours(?:per)?(?:year|day)"),
    ),
    "period_loads": (
        Spelling("period", "periodid|level|(?:time)?step|timestamp|time|hour"),
        Spelling("bus", _BUS),
        *_POWERS[:2],
    ),
}
SPELLINGS["more_generators"] = SPELLINGS["generators"]
GENERATORS = ("generators", "more_generators")
DEVICES = (*GENERATORS, "capacitors")
