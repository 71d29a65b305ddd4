"""MATLAB tokens as a tree. It holds more of the language than is computed, so that the rest can be judged."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from radialopt.formats.matpower.tokens import END_OF_FILE, ENDS, MatlabError, Token

MAX_DEPTH = 40
MAX_STATEMENTS = 50_000

_BREAKS = (";", ",", "\n")
_CLOSERS = (*ENDS, "elseif", "else", "case", "otherwise", "catch", END_OF_FILE)
_LEVELS = (("||",), ("&&",), ("|",), ("&",), ("<", "<=", ">", ">=", "==", "~="), (":",), ("+", "-"))
_RANKS = {sign: rank for rank, signs in enumerate((*_LEVELS, ("*", "/", "\\", ".*", "./"))) for sign in signs}


class Node(NamedTuple):
    """An expression or a statement.

    kind                     value            parts
    constant                 array or text
    name, handle, named      the name         for `named`, the argument in f(Name=argument)
    field                    its name         the struct
    (), {}, .()                               what is subscripted or called, then the arguments
    matrix, cells                             rows, whose parts are their cells
    operator                 its sign         one or two operands
    range                                     first, the step if given, last
    lambda                   its parameters   the body
    =                                         the value, then each target
    expression, global                        the expression; the names
    if, switch                                for `switch` its subject; each test and its block; any last block
    for, while                                for `for` the variable; the values or the test; the block
    try, block                                blocks; statements
    imaginary, :, ~, break, continue, return
    """

    kind: str
    line: int
    value: Any = None
    parts: tuple["Node", ...] = ()

    def walk(self) -> Iterator["Node"]:
        stack = [self]
        while stack:
            yield (node := stack.pop())
            stack += reversed(node.parts)


class Function(NamedTuple):
    outputs: list[str]
    parameters: list[str]
    body: Node
    is_nested: bool = False  # and so shares the variables of the function around it


class Parser:
    def __init__(self, tokens: Iterator[Token]) -> None:
        self.functions: dict[str, Function] = {}  # other than the main one
        self._tokens, self._token = tokens, next(tokens)
        self._depth = self._statements = 0

    def file(self) -> Function:
        """The main function, or the script as a function with no outputs."""
        self._skip_breaks()
        main = self._function()[1] if self._take("function") else Function([], [], self._block(may_define=True))
        while self._skip_breaks():
            if self._take("function"):
                self._define()
            elif not self._take(*ENDS):
                raise self._unexpected()
        return main

    def _advance(self) -> Token:
        token, self._token = self._token, next(self._tokens, self._token)
        return token

    def _take(self, *kinds: str) -> bool:
        if found := self._token.kind in kinds:
            self._advance()
        return found

    def _expect(self, kind: str) -> Any:
        if self._token.kind != kind:
            raise self._unexpected()
        return self._advance().value

    def _unexpected(self, place: str = "") -> MatlabError:
        kind, value, line = self._token
        found = {END_OF_FILE: "end of file", "\n": "end of line", "numbers": "numbers"}.get(kind, repr(value)[:40])
        return MatlabError(f"statement not understood: unexpected {found}{place}", line)

    def _skip_breaks(self) -> bool:
        while self._take(*_BREAKS):
            pass
        return self._token.kind != END_OF_FILE

    def _deeper(self) -> None:
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise MatlabError(f"brackets and blocks nest more than {MAX_DEPTH} deep", self._token.line)

    def _names(self, closer: str) -> list[str]:
        names = []
        while not self._take(closer):
            names.append("~" if self._take("~") else self._expect("name"))
            self._take(",")
        return names

    def _function(self) -> tuple[str, Function]:
        outputs = self._names("]") if self._take("[") else [self._expect("name")]
        if self._take("="):
            name = self._expect("name")
        elif len(outputs) == 1:
            name = outputs.pop()
        else:
            raise self._unexpected()
        parameters = self._names(")") if self._take("(") else []
        if self._token.kind not in (*_BREAKS, END_OF_FILE):
            raise self._unexpected()
        before = set(self.functions)
        body = self._block(may_define=True)
        if self._take(*ENDS):  # without an end, the functions that followed were not within this one
            for inner in self.functions.keys() - before:
                self.functions[inner] = self.functions[inner]._replace(is_nested=True)
        return name, Function(outputs, parameters, body)

    def _define(self) -> None:
        line = self._token.line
        name, function = self._function()
        if name in self.functions:
            raise MatlabError(f"the function {name} is defined twice", line)
        self.functions[name] = function

    def _block(self, may_define: bool = False) -> Node:
        self._deeper()
        line, statements = self._token.line, []
        while self._skip_breaks() and self._token.kind not in _CLOSERS:
            self._statements += 1
            if self._statements > MAX_STATEMENTS:
                raise MatlabError(f"there are more statements than the limit of {MAX_STATEMENTS:,}", self._token.line)
            if may_define and self._take("function"):
                self._define()
                continue
            statements.append(self._statement())
            if self._token.kind not in (*_BREAKS, *_CLOSERS):
                raise self._unexpected()
        self._depth -= 1
        return Node("block", line, None, tuple(statements))

    def _statement(self) -> Node:
        kind, _, line = self._token
        if self._take("break", "continue", "return"):
            return Node(kind, line)
        if self._take("global", "persistent"):
            names = []
            while self._token.kind == "name":
                names.append(Node("name", line, self._advance().value))
            return Node("global", line, None, tuple(names))
        if self._take("if", "for", "parfor", "while", "switch", "try"):
            parts = tuple(self._clauses(kind, line))
            if self._token.kind == END_OF_FILE:
                raise MatlabError(f"the {kind} that starts here is never closed by end", line)
            if not self._take(*ENDS):
                raise self._unexpected()
            return Node(kind.removeprefix("par"), line, None, parts)
        left = self._expression()
        if self._token.kind == "words":
            words = (Node("constant", line, word) for word in self._advance().value)
            left = Node("()", line, None, (left, *words))
        elif self._token.kind in ("=", "+=", "-=", "*=", "/="):
            targets = left.parts[0].parts if left.kind == "matrix" and len(left.parts) == 1 else (left,)
            if not all(map(_is_target, targets)):
                raise self._unexpected()
            sign, value = self._advance().kind[:-1], self._expression()
            return Node("=", line, None, (Node("operator", line, sign, (left, value)) if sign else value, *targets))
        return Node("expression", line, None, (left,))

    def _clauses(self, kind: str, line: int) -> Iterator[Node]:
        if kind == "try":
            yield self._block()
            if self._take("catch"):
                if self._token.kind == "name":  # which receives the error
                    yield Node("global", line, None, (self._suffixed(),))
                    if self._token.kind not in _BREAKS:
                        raise self._unexpected()
                yield self._block()
            return
        is_bracketed = kind.endswith("for") and self._take("(")
        if kind.endswith("for"):
            yield _dotted(self._expect("name"), line)
            self._expect("=")
        yield self._expression()
        if is_bracketed:
            self._expect(")")
        if kind == "switch":
            self._skip_breaks()
        else:
            yield self._block()
        while kind in ("if", "switch") and self._take("elseif" if kind == "if" else "case"):
            yield self._expression()
            yield self._block()
        if kind in ("if", "switch") and self._take("else" if kind == "if" else "otherwise"):
            yield self._block()

    def _expression(self) -> Node:
        self._deeper()
        node = self._binary(0)
        self._depth -= 1
        return node

    def _binary(self, least: int) -> Node:
        node = self._signed(self._power)
        while (rank := _RANKS.get(self._token.kind, -1)) >= least:
            sign, _, line = self._advance()
            parts = [node, self._binary(rank + 1)]
            if sign == ":" and self._take(":"):
                parts.append(self._binary(rank + 1))
            node = Node("range" if sign == ":" else "operator", line, sign, tuple(parts))
        return node

    def _signed(self, operand: Callable[[], Node]) -> Node:
        signs = []
        while self._token.kind in ("+", "-", "~"):
            signs.append(self._advance())
            if signs[-1].kind == "~" and self._token.kind in (",", "]"):
                return Node("~", signs[-1].line)
        node = operand()
        for sign, _, line in reversed(signs):
            node = Node("operator", line, sign, (node,))
        return node

    def _power(self) -> Node:
        node = self._suffixed()
        while self._token.kind in ("^", ".^", "'"):
            sign, _, line = self._advance()
            node = Node("operator", line, sign, (node,) if sign == "'" else (node, self._signed(self._suffixed)))
        return node

    def _suffixed(self) -> Node:
        node = self._primary()
        while self._token.kind in ("(", "{", "."):
            kind, _, line = self._advance()
            if kind != ".":
                closer = ")" if kind == "(" else "}"
                node = Node(kind + closer, line, None, (node, *self._arguments(closer)))
            elif self._take("("):
                node = Node(".()", line, None, (node, *self._arguments(")")))
            else:
                node = _dotted(self._expect("name"), line, node)
        return node

    def _arguments(self, closer: str) -> Iterator[Node]:
        while not self._take(closer):
            line = self._token.line
            argument = Node(":", line) if self._take(":") else self._expression()
            if argument.kind == "name" and self._take("="):
                argument = Node("named", line, argument.value, (self._expression(),))
            yield argument
            if self._token.kind != closer:
                self._expect(",")

    def _primary(self) -> Node:
        kind, value, line = self._token
        if not self._take("number", "imaginary", "text", "name", "(", "[", "{", "@"):
            raise self._unexpected()
        if kind in ("number", "text"):
            return Node("constant", line, np.array([[value]]) if kind == "number" else value)
        if kind == "name":
            return _dotted(value, line)
        if kind == "(":
            node = self._expression()
            self._expect(")")
            return node
        if kind == "@":
            if not self._take("("):
                return Node("handle", line, self._expect("name"))
            parameters = self._names(")")
            self._take(",")  # within braces, the space before the body became one
            return Node("lambda", line, parameters, (self._expression(),))
        return Node(kind, line) if kind == "imaginary" else self._literal("]" if kind == "[" else "}", line)

    def _literal(self, closer: str, opened: int) -> Node:
        rows, ends = [], (";", "\n", closer, END_OF_FILE)
        while self._skip_breaks() and self._token.kind != closer:
            line, cells = self._token.line, []
            while self._token.kind not in ends:
                is_plain = self._token.kind == "numbers"
                cells.append(
                    Node("constant", line, np.array([self._advance().value])) if is_plain else self._expression()
                )
                if not self._take(",") and self._token.kind not in ends:
                    raise self._unexpected(f", in the matrix that starts on line {opened}")
            rows.append(Node("row", line, None, tuple(cells)))
        if not self._take(closer):
            raise MatlabError(f"the matrix that starts here is never closed by {closer}", opened)
        return Node("matrix" if closer == "]" else "cells", opened, None, tuple(rows))


def _dotted(name: str, line: int, node: Node | None = None) -> Node:
    for part in name.split("."):
        node = Node("field", line, part, (node,)) if node else Node("name", line, part)
    assert node
    return node


def _is_target(node: Node) -> bool:
    while node.kind in ("field", "()", "{}", ".()"):
        node = node.parts[0]
    return node.kind in ("name", "~")


def path_of(node: Node) -> tuple[tuple[str, ...], bool]:
    """The variable and fields that an expression starts with, and whether they are all of it."""
    path: list[str] = []
    is_whole = True
    while node.kind in ("field", "()", "{}", ".()"):
        if node.kind == "field":
            path.append(node.value)
        else:
            path, is_whole = [], False
        node = node.parts[0]
    return ((node.value, *reversed(path)), is_whole) if node.kind == "name" else ((), False)
