"""Numbers and ids as the text of a cell."""

from radialopt.cases.errors import some
from radialopt.validation.result import Result

MOST_IDS = 150


def number(value: float | None, finer: int = 0) -> str:
    """Two decimals, or four significant digits for a small value, and `finer` decimals more."""
    if value is None:
        return ""
    return f"{value:,.{2 + finer}f}" if abs(value) >= 10 or not value else f"{value:#.{4 + finer}g}"


def amount(value: float | None, unit: str, finer: int = 0) -> str:
    return "none" if value is None else f"{number(value, finer)} {unit}".strip()


def percent(share: float | None) -> str:
    if share is None:
        return ""
    return f"{100 * share:.{4 if 0 < abs(share) < 1e-3 else 2}f} %"


def id_list(ids: tuple[str, ...] | list[str], most: int = MOST_IDS) -> str:
    return some(ids, most) or "none"


def named(result: Result, name: str, kind: str = "") -> str:
    """An id, with the own name that a net gives that element."""
    own = " + ".join(filter(None, (result.names.get(kind + part) for part in name.split("+"))))
    return f"{name} ({own})" if own else name


def with_unit(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def excess(value: float | None, best: float | None, sign: float = 1.0) -> float | None:
    """How much worse `value` is than `best`, as a share of `best`. The `sign` is negative for a maximum."""
    return None if value is None or not best else sign * (value - best) / abs(best) + 0.0
