"""Objectives and caps as users write them. They are parsed, and never run."""

import ast
import math
import re
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from typing import Any

from radialopt.cases.errors import InputError

SENSES = ("minimize", "maximize")
_LONGEST = 400  # characters, which also bounds the depth of the parser's tree
_GREATEST = 1e15
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_SIGNS = str.maketrans({"−": "-", "–": "-", "×": "*", "·": "*", "≤": "="})
_CONSTANT = ""  # its key among the weights


@lru_cache(64)
def read_weights(expression: str) -> Mapping[str, float]:
    """Each term's weight in a sum such as `loss + 0.6*squared_deviation`."""
    text = " ".join(expression.lower().translate(_SIGNS).split())
    text = re.sub(rf"(?<![\w.])((?>{_NUMBER})) ?(?=[a-z(])", r"\1*", text)  # as papers print it: 0.6 loss
    try:
        weights = _linear(ast.parse(text, mode="eval").body) if len(text) <= _LONGEST else {_CONSTANT: 1.0}
    except (SyntaxError, ValueError, ArithmeticError):
        weights = {_CONSTANT: 1.0}
    if _CONSTANT in weights:
        wanted = "a sum of terms, each times a number, as in loss + 0.6*squared_deviation"
        raise InputError(f"must be {wanted}; not {expression[:100]!r}")
    if not all(abs(weight) <= _GREATEST for weight in weights.values()):
        raise InputError(f"a weight in {expression!r} is above {_GREATEST:g}")
    if not any(weights.values()):
        raise InputError(f"{expression!r} is 0 for every plan")
    return weights


def _linear(node: ast.expr) -> dict[str, float]:
    match node:
        case ast.Name(name):
            return {name: 1.0}
        case ast.Constant(int(number) | float(number)):
            return {_CONSTANT: float(number)}
        case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
            return _times(_linear(operand), -1.0 if isinstance(sign, ast.USub) else 1.0)
        case ast.BinOp(left, ast.Add() | ast.Sub() as sign, right):
            one, other = _linear(left), _times(_linear(right), -1.0 if isinstance(sign, ast.Sub) else 1.0)
            return {name: one.get(name, 0.0) + other.get(name, 0.0) for name in one | other}
        case ast.BinOp(left, ast.Mult() | ast.Div() as sign, right):
            one, other = _linear(left), _linear(right)
            if other.keys() == {_CONSTANT}:
                return _times(one, other[_CONSTANT] if isinstance(sign, ast.Mult) else 1 / other[_CONSTANT])
            if one.keys() == {_CONSTANT} and isinstance(sign, ast.Mult):
                return _times(other, one[_CONSTANT])
    raise ValueError


def _times(weights: dict[str, float], factor: float) -> dict[str, float]:
    return {name: factor * weight for name, weight in weights.items()}


def listed_caps(given: Any) -> Any:
    """Texts such as `saidi=2.3`, from one text, several, or a mapping."""
    if isinstance(given, Mapping):
        return tuple(f"{name}={cap}" for name, cap in given.items())
    return (given,) if isinstance(given, str) else given


def read_caps(texts: Iterable[str]) -> dict[str, float]:
    """The greatest value of each term. Infinity lifts a cap."""
    caps: dict[str, float] = {}
    for text in texts if isinstance(texts, Iterable) else [texts]:
        for item in filter(str.strip, re.split("[,;]", str(text).lower().translate(_SIGNS))):
            if not (found := re.fullmatch(rf"\s*(\w+)\s*<?=\s*([-+]?{_NUMBER}|inf)\s*", item)):
                raise InputError(f"must be a term and its greatest value, as in saidi=2.3; not {str(text)[:100]!r}")
            cap = float(found[2])
            if caps.setdefault(found[1], cap) != cap:
                raise InputError(f"{found[1]} has two caps")
            if abs(cap) > _GREATEST and cap != math.inf:
                raise InputError(f"the cap on {found[1]} is beyond {_GREATEST:g}; inf lifts one")
    return caps


def cap_texts(caps: Mapping[str, float]) -> list[str]:
    return [f"{name}={repr(cap).removesuffix('.0')}" for name, cap in caps.items()]


def function_name(function: Callable[..., Any]) -> str:
    inner = getattr(function, "func", function)  # of a functools.partial
    return str(getattr(inner, "__name__", type(inner).__name__)).strip("<>")


def names_function(expression: object) -> bool:
    """Whether an answer's record of its objective stands for a user's function."""
    return isinstance(expression, str) and expression.endswith("()")
