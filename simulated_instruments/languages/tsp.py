"""The part of Lua 5.0 that programs send to Keithley's TSP instruments, and nothing newer.

Numbers are floats, nil is None and a table is a dict. An instrument supplies its commands as
`Node`s and Python functions. Such a function returns one value or a tuple of them, and one that
takes time is a generator of seconds.
"""

import math
import operator
import re
from collections import ChainMap
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

SYNTAX_ERROR, RUNTIME_ERROR = -285, -286
TOKEN = re.compile(
    r"""\s+ | --[^\n]* | (
        (?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?(?![\w.]) | [A-Za-z_]\w* | "[^"\\\n]*" | '[^'\\\n]*'
        | [=~<>]= | \.\. | [-+*/^=<>(){}\[\];,.]
    )""",
    re.VERBOSE | re.ASCII,
)
CONSTANTS = {"nil": None, "true": True, "false": False}
BLOCK_ENDS = ("end", "else", "elseif", "until", "")
KEYWORDS = {"and", "break", "do", "for", "function", "if", "in", "local", "not", "or", "repeat"}
KEYWORDS |= {"return", "then", "while", *CONSTANTS, *BLOCK_ENDS}
COMPARISONS = {"<": operator.lt, ">": operator.gt, "<=": operator.le, ">=": operator.ge}
ARITHMETIC: dict[str, Callable[[float, float], float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": lambda a, b: a / b if b else a * math.inf,
    "^": math.pow,
}
PRECEDENCE = {"or": 1, "and": 2, "..": 4, "+": 5, "-": 5, "*": 6, "/": 6, "^": 8}
PRECEDENCE |= dict.fromkeys(("==", "~=", *COMPARISONS), 3)
UNARY_PRECEDENCE = 7

Tree: TypeAlias = tuple[Any, ...]  # a kind, then its parts
Scope: TypeAlias = ChainMap[str, Any]
Work: TypeAlias = Generator[float, None, Any]


class TspError(Exception):
    """An entry for the error queue. Only a syntax or runtime error ends the chunk."""

    def __init__(self, code: int, text: str) -> None:
        super().__init__(text)
        self.code, self.text = code, text


def runtime_error(trouble: str) -> TspError:
    """The error that ends a running chunk."""
    return TspError(RUNTIME_ERROR, f"TSP Runtime error at line 1: {trouble}")


@dataclass(frozen=True)
class Attribute:
    """A value that the instrument keeps. Without `write` it is read-only."""

    read: Callable[[], Any]
    write: Callable[[Any], object] | None = None


class Node:
    """One of the instrument's own tables, which takes no new members."""

    def __init__(self, members: Mapping[Any, Any] | None = None, /, **named: Any) -> None:
        self.members = {**(members or {}), **named}

    def get(self, key: Any) -> Any:
        """A member's value, or nil."""
        member = self.members.get(key)
        return _lua(member.read() if isinstance(member, Attribute) else member)

    def set(self, key: Any, value: Any) -> object:
        """Write an attribute. One that takes time gives a generator of seconds."""
        member = self.members.get(key)
        if not isinstance(member, Attribute) or member.write is None:
            raise runtime_error(f"cannot modify read-only table or attribute {key}")
        return member.write(value)


def number(value: Any) -> float:
    """A value that must be a number."""
    if not isinstance(value, float):
        raise runtime_error(f"number expected, got {printed(value)}")
    return value


def printed(value: Any, digits: int = 6) -> str:
    """A value as `print` shows it, which for any number is in exponent form."""
    if isinstance(value, float):
        return f"{value:.{digits - 1}e}"
    if value is None or isinstance(value, bool):
        return {None: "nil", True: "true", False: "false"}[value]
    if isinstance(value, str):
        return value
    return f"{'function' if callable(value) else 'table'}: {id(value):x}"


def _lua(value: Any) -> Any:
    return float(value) if type(value) is int else value


def _true(value: Any) -> bool:
    return value is not None and value is not False  # zero is true


class _Parser:
    def __init__(self, text: str) -> None:
        self.tokens, self.at, self.loops = [], 0, 0
        position = 0
        while position < len(text):
            if (match := TOKEN.match(text, position)) is None:
                raise self.error(text[position])
            if match[1]:
                self.tokens.append(match[1])
            position = match.end()
        self.tokens.append("")

    @property
    def ahead(self) -> str:
        return self.tokens[min(self.at, len(self.tokens) - 1)]

    def error(self, near: str) -> TspError:
        return TspError(
            SYNTAX_ERROR, f"TSP Syntax error at line 1: unexpected symbol near `{near or '<eof>'}'"
        )

    def take(self, token: str) -> bool:
        found = self.ahead == token
        self.at += found
        return found

    def expect(self, token: str, result: Any = None) -> Any:
        if not self.take(token):
            raise self.error(self.ahead)
        return result

    def name(self) -> str:
        if not (token := self.ahead).isidentifier() or token in KEYWORDS:
            raise self.error(token)
        self.at += 1
        return token

    def several(self, item: Callable[[], Any], *unless: str) -> list[Any]:
        items = [] if self.ahead in unless else [item()]
        while items and self.take(","):
            items.append(item())
        return items

    def block(self) -> list[Tree]:
        body = []
        while self.ahead not in BLOCK_ENDS:
            body.append(self.statement())
            self.take(";")
            if body[-1][0] in ("return", "break"):  # each must be the last of its block
                break
        return body

    def body(self, loops: int) -> list[Tree]:
        outer, self.loops = self.loops, loops
        body = self.block()
        self.expect("end")
        self.loops = outer
        return body

    def statement(self) -> Tree:
        if self.take("if"):
            return self.conditional()
        if self.take("while"):
            return "while", self.expect("do", self.expression()), self.body(self.loops + 1)
        if self.take("for"):
            name, limits = self.expect("=", self.name()), self.several(self.expression)
            if len(limits) not in (2, 3):
                raise self.error(self.ahead)
            return "for", name, self.expect("do", limits), self.body(self.loops + 1)
        if self.take("function"):
            target = "name", self.expect("(", self.name())
            parameters = self.expect(")", self.several(self.name, ")"))
            return "assign", [target], [("function", parameters, self.body(0))]
        if self.take("local"):
            names = self.several(self.name)
            return "local", names, self.several(self.expression) if self.take("=") else []
        if self.take("return"):
            return "return", self.several(self.expression, ";", *BLOCK_ENDS)
        if self.loops and self.take("break"):
            return ("break",)
        targets: list[Tree] = self.several(self.chain)
        if len(targets) == 1 and targets[0][0] == "call":
            return targets[0]
        if any(target[0] not in ("name", "index") for target in targets):
            raise self.error(self.ahead)
        return "assign", self.expect("=", targets), self.several(self.expression)

    def conditional(self) -> Tree:
        condition, body = self.expect("then", self.expression()), self.block()
        if self.take("elseif"):
            return "if", condition, body, [self.conditional()]
        return "if", condition, body, self.expect("end", self.block() if self.take("else") else [])

    def expression(self, above: int = 0) -> Tree:
        left = self.operand()
        while (precedence := PRECEDENCE.get(symbol := self.ahead, 0)) > above:
            self.at += 1
            left = "binary", symbol, left, self.expression(precedence - (symbol in ("..", "^")))
        return left

    def operand(self) -> Tree:
        token = self.ahead
        if self.take("not"):
            return "not", self.expression(UNARY_PRECEDENCE)
        if self.take("-"):
            return "binary", "-", ("value", 0.0), self.expression(UNARY_PRECEDENCE)
        if self.take("{"):
            return "table", self.expect("}", self.several(self.expression, "}"))
        if token in CONSTANTS:
            return "value", self.expect(token, CONSTANTS[token])
        if token.startswith(('"', "'")):
            return "value", self.expect(token, token[1:-1])
        if re.match(r"\.?\d", token):
            return "value", self.expect(token, float(token))
        return self.chain()

    def chain(self) -> Tree:
        tree: Tree = (
            ("first", self.expect(")", self.expression()))
            if self.take("(")
            else ("name", self.name())
        )
        while True:
            if self.take("."):
                tree = "index", tree, ("value", self.name())
            elif self.take("["):
                tree = "index", tree, self.expect("]", self.expression())
            elif self.take("("):
                tree = "call", tree, self.expect(")", self.several(self.expression, ")"))
            else:
                return tree


class Interpreter:
    """Runs chunks against one set of globals, passing every error to `report`."""

    def __init__(self, names: Mapping[str, Any], report: Callable[[TspError], None]) -> None:
        self._report = report
        self.globals: dict[str, Any] = {
            "table": Node(getn=len),
            "math": Node(abs=abs, floor=math.floor, min=min, max=max),
            "bit": Node(bitand=lambda a, b: int(number(a)) & int(number(b))),
            **names,
        }

    def run(self, text: str) -> Generator[float, None, None]:
        """Nothing of a chunk runs if any of it is not Lua."""
        try:
            parser = _Parser(text)
            yield from self._block(parser.expect("", parser.block()), ChainMap(self.globals))
        except TspError as error:
            self._report(error)
        except (ArithmeticError, RecursionError, TypeError, ValueError) as error:
            self._report(runtime_error(f"bad argument ({error})"))

    def _block(self, body: Sequence[Tree], scope: Scope, local: Any = ()) -> Work:
        """Its result is None, "break", or the tuple that was returned."""
        scope = scope.new_child(dict(local))
        for statement in body:
            if (outcome := (yield from self._statement(statement, scope))) is not None:
                return outcome
        return None

    def _statement(self, statement: Tree, scope: Scope) -> Work:
        match statement:
            case "assign", targets, expressions:
                values = yield from self._values(expressions, scope)
                for target, value in _paired(targets, values):
                    yield from self._assign(target, value, scope)
            case "local", names, expressions:
                scope.update(_paired(names, (yield from self._values(expressions, scope))))
            case "if", condition, body, otherwise:
                holds = _true((yield from self._value(condition, scope)))
                return (yield from self._block(body if holds else otherwise, scope))
            case "while", condition, body:
                while _true((yield from self._value(condition, scope))):
                    yield 0.0  # so that an endless loop can be aborted
                    if (outcome := (yield from self._block(body, scope))) is not None:
                        return None if outcome == "break" else outcome
            case "for", name, limits, body:
                at, last, step = map(number, (*(yield from self._values(limits, scope)), 1.0)[:3])
                while at <= last if step > 0 else at >= last:
                    yield 0.0
                    if (outcome := (yield from self._block(body, scope, {name: at}))) is not None:
                        return None if outcome == "break" else outcome
                    at += step
            case "return", expressions:
                return (yield from self._values(expressions, scope))
            case ("break",):
                return "break"
            case _:
                yield from self._call(statement, scope)
        return None

    def _assign(self, target: Tree, value: Any, scope: Scope) -> Work:
        if target[0] == "name":
            next((m for m in scope.maps if target[1] in m), self.globals)[target[1]] = value
            return
        table, key = yield from self._place(target, scope)
        write = table.set if isinstance(table, Node) else table.__setitem__
        yield from self._host(write, key, value)

    def _place(self, tree: Tree, scope: Scope) -> Work:
        table = yield from self._value(tree[1], scope)
        if not isinstance(table, Node | dict):
            raise runtime_error(f"attempt to index `{_label(tree[1])}' ({printed(table)})")
        return table, (yield from self._value(tree[2], scope))

    def _values(self, expressions: Sequence[Tree], scope: Scope) -> Work:
        """Only a call that comes last gives more than one value."""
        values = []
        for k, tree in enumerate(expressions, 1):
            if tree[0] == "call" and k == len(expressions):
                values += yield from self._call(tree, scope)
            else:
                values.append((yield from self._value(tree, scope)))
        return tuple(values)

    def _value(self, tree: Tree, scope: Scope) -> Work:
        match tree:
            case "value", value:
                return value
            case "name", name:
                return scope.get(name)
            case "index", _, _:
                table, key = yield from self._place(tree, scope)
                return table.get(key)
            case "first", inner:
                return (yield from self._value(inner, scope))
            case "not", inner:
                return not _true((yield from self._value(inner, scope)))
            case "table", items:
                return dict(enumerate((yield from self._values(items, scope)), 1))
            case "function", names, body:
                return lambda *given: self._block(body, scope, _paired(names, given))
            case "binary", symbol, first, second:
                left = yield from self._value(first, scope)
                if symbol in ("and", "or") and _true(left) == (symbol == "or"):
                    return left
                return _combine(symbol, left, (yield from self._value(second, scope)))
        return (*(yield from self._call(tree, scope)), None)[0]

    def _call(self, tree: Tree, scope: Scope) -> Work:
        function = yield from self._value(tree[1], scope)
        if not callable(function):
            raise runtime_error(f"attempt to call `{_label(tree[1])}' ({printed(function)})")
        return (yield from self._host(function, *(yield from self._values(tree[2], scope))))

    def _host(self, function: Callable[..., Any], *arguments: Any) -> Work:
        try:
            result = function(*arguments)
            if isinstance(result, Generator):
                result = yield from result
        except TspError as error:
            if error.code == RUNTIME_ERROR:
                raise
            self._report(error)  # a refused setting does not stop what follows it
            return ()
        values = () if result is None else result if isinstance(result, tuple) else (result,)
        return tuple(map(_lua, values))


def _paired(names: Sequence[Any], values: Sequence[Any]) -> list[tuple[Any, Any]]:
    return [(name, values[k] if k < len(values) else None) for k, name in enumerate(names)]


def _label(tree: Tree) -> Any:
    last = tree[2] if tree[0] == "index" else tree
    return last[1] if last[0] in ("name", "value") else "?"


def _combine(symbol: str, left: Any, right: Any) -> Any:
    if symbol in ("and", "or"):
        return right
    if symbol in ("==", "~="):
        return (type(left) is type(right) and left == right) == (symbol == "==")
    if symbol == "..":
        return "".join(x if isinstance(x, str) else f"{number(x):.14g}" for x in (left, right))
    return (COMPARISONS.get(symbol) or ARITHMETIC[symbol])(number(left), number(right))
