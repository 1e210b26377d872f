"""The grammar of formulas, by recursive descent, with errors that say where and how to mend."""

import difflib
import math
import re
from typing import NamedTuple

from jaxhisto.io.formula.tree import (
    COMPARISONS,
    CONSTANTS,
    FUNCTIONS,
    VARIABLES,
    Call,
    Chain,
    Node,
    Vector,
    constant_value,
)
from jaxhisto.io.output import printable

MAX_LENGTH = 2_000
MAX_DEPTH = 32

#: The operators between two operands, the loosest first. Powers bind tighter than all.
_LEVELS = (("or",), ("and",), tuple(COMPARISONS), ("+", "-"), ("*", "/"))
_CLOSERS = {"(": ")", "[": "]"}
_SYNONYMS = {
    **{f"arc{name[1:]}": name for name in FUNCTIONS if re.match("a(sin|cos|tan)", name)},
    **{"ln": "log", "π": "pi", "**": "^", "−": "-", "×": "*", "·": "*"},
}
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>π|[A-Za-z_][A-Za-z_0-9]*)"
    r"|(?P<symbol>\*\*|[<>=!]=|\S)"
)
_ADVICE = {
    ",": "decimals take a point, as in 0.5, and a vector takes brackets, as in (x, y, z)",
    "=": "give only the right-hand side, or compare with ==",
    "%": "write mod(a, b)",
    "&": 'write "and"',
    "|": 'write abs(a), or "or"',
    "²": "write ^2",
    "³": "write ^3",
    "√": "write sqrt(a)",
    "{": "use round brackets",
    **dict.fromkeys(("np", "jnp", "numpy", "math"), "write functions bare, as in sin(x)"),
    **dict.fromkeys(("if", "else", "step", "heaviside"), "write where(x > 0, a, b)"),
}


class _Token(NamedTuple):
    kind: str
    text: str
    start: int


class Parser:
    """One pass over one text. Constant parts are worked out, in floats, as they are met."""

    def __init__(self, text: str) -> None:
        if len(text) > MAX_LENGTH:
            raise ValueError(
                f"a formula may have {MAX_LENGTH:,} characters, got {len(text):,}; "
                "write it as a Python function"
            )
        if not text.strip():
            raise ValueError('the formula is empty; give one in x, y and z, like "x*y + z^2"')
        self._text = text
        self._tokens = [
            _Token(str(match.lastgroup), _SYNONYMS.get(match[0], match[0]), match.start())
            for match in _TOKEN.finditer(text)
        ]
        self._tokens.append(_Token("end", "", len(text)))
        self._position = 0
        self._depth = 0

    def formula(self) -> Node:
        """The tree of the whole text."""
        tree = self._chain()
        if self._next.kind != "end":
            raise self._unexpected("an operator")
        return tree

    @property
    def _next(self) -> _Token:
        return self._tokens[self._position]

    def _take(self) -> _Token:
        self._position += 1
        return self._tokens[self._position - 1]

    def _chain(self, level: int = 0) -> Node:
        if level == len(_LEVELS):
            return self._signed()
        first = self._next
        operators, operands = [], [self._chain(level + 1)]
        while self._next.text in _LEVELS[level]:
            operator = self._take()
            operators.append(operator.text)
            operands.append(self._chain(level + 1))
            if operator.text == "/" and operands[-1] == 0.0:
                raise self._error(operator, "this divides by zero")
        if not operators:
            return operands[0]
        return self._folded(Chain(tuple(operators), tuple(operands)), first)

    def _signed(self) -> Node:
        """A power, with any signs before it. Every kind of nesting passes through here."""
        first = self._next
        if self._depth > MAX_DEPTH:
            raise self._error(first, f"nested more than {MAX_DEPTH} deep; simplify it")
        self._depth += 1
        if first.text in ("+", "-"):
            self._take()
            node = self._signed()
            if first.text == "-":
                node = self._folded(Call("negative", (node,)), first)
        else:
            node = self._operand()
            if self._next.text == "^":
                self._take()
                node = self._folded(Call("pow", (node, self._signed())), first)
        self._depth -= 1
        return node

    def _operand(self) -> Node:
        token = self._next
        if token.text in _CLOSERS:
            return self._group()
        if token.text in FUNCTIONS:
            return self._call()
        if token.kind == "number":
            return self._finite(float(self._take().text), token)
        if token.text in VARIABLES or token.text in CONSTANTS:
            return CONSTANTS.get(self._take().text, token.text)
        if token.kind == "name" and token.text not in ("and", "or"):
            raise self._error(token, f'unknown name "{token.text[:40]}"; {_suggest(token.text)}')
        raise self._unexpected("a number, a name or a bracket")

    def _bracketed(self) -> tuple[Node, ...]:
        opener = self._take()
        items = [self._chain()]
        while self._next.text == ",":
            self._take()
            items.append(self._chain())
        closer = _CLOSERS[opener.text]
        if self._next.kind == "end":
            raise self._error(opener, f'this bracket is never closed; add "{closer}"')
        if self._next.text != closer:
            raise self._unexpected(f'an operator or "{closer}"')
        self._take()
        return tuple(items)

    def _group(self) -> Node:
        opener = self._next
        items = self._bracketed()
        if len({getattr(item, "shape", ()) for item in items}) > 1:
            raise self._error(opener, "the components of this vector differ in shape")
        return items[0] if len(items) == 1 else Vector(items)

    def _call(self) -> Node:
        name = self._take()
        if self._next.text not in _CLOSERS:
            raise self._error(name, f"{name.text} is a function; write {name.text}(...)")
        arguments = self._bracketed()
        count = FUNCTIONS[name.text]
        if len(arguments) != (count or max(len(arguments), 2)):
            wanted = "1 argument" if count == 1 else f"{count or '2 or more'} arguments"
            raise self._error(name, f"{name.text} takes {wanted}, got {len(arguments)}")
        return self._folded(Call(name.text, arguments), name)

    def _folded(self, node: Call | Chain, first: _Token) -> Node:
        if any(isinstance(argument, Vector) for argument in node.arguments):
            raise self._error(
                first,
                "a vector must be the whole formula, as in (2*x, 2*y, 0); decimals take a point",
            )
        if all(isinstance(argument, float) for argument in node.arguments):
            return self._finite(constant_value(node), first)
        return node

    def _finite(self, value: float, first: _Token) -> float:
        if math.isfinite(value):
            return value + 0.0  # -0.0 equals 0.0, so it must not act otherwise
        part = printable(self._text[first.start : self._next.start].strip()[:40])
        fault = "not a real number" if math.isnan(value) else "infinite or too large (over 1.8e308)"
        raise self._error(first, f"{part} is {fault}")

    def _unexpected(self, wanted: str) -> ValueError:
        token = self._next
        if token.text in _ADVICE:
            return self._error(token, f'"{token.text}" is not allowed here; {_ADVICE[token.text]}')
        if token.kind == "end":
            return self._error(token, f"expected {wanted}, but the formula ends")
        if wanted.startswith("an operator") and (token.kind != "symbol" or token.text in _CLOSERS):
            product = f"{self._tokens[self._position - 1].text[:20]}*{token.text[:20]}"
            return self._error(token, f"an operator is missing; for a product write {product}")
        return self._error(token, f'expected {wanted}, got "{printable(token.text)}"')

    def _error(self, token: _Token, reason: str) -> ValueError:
        start, stop = max(token.start - 30, 0), token.start + 30
        excerpt = "..." * (start > 0) + self._text[start:stop] + "..." * (stop < len(self._text))
        return ValueError(f'formula "{printable(excerpt)}", character {token.start + 1}: {reason}')


def _suggest(name: str) -> str:
    """What to write in place of an unknown name."""
    names = [*VARIABLES, *CONSTANTS, *FUNCTIONS]
    if name in _ADVICE:
        return _ADVICE[name]
    if re.fullmatch("(pi|[xyz]){2,6}", name):
        return "for a product write " + "*".join(re.findall("pi|[xyz]", name))
    if close := difflib.get_close_matches(name.lower(), names, n=1, cutoff=0.7):
        return f"did you mean {close[0]}?"
    return "the names are " + ", ".join(names)
