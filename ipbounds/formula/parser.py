"""From text to a formula, by a grammar of its own: the text is never given to Python."""

import math
from collections.abc import Mapping
from functools import lru_cache, reduce
from graphlib import CycleError, TopologicalSorter

from ipbounds.errors import InputError, did_you_mean, located
from ipbounds.formula.formula import Formula
from ipbounds.formula.nodes import Node, apply, number, variable
from ipbounds.formula.operations import FUNCTIONS
from ipbounds.formula.tokens import Token, error_at, tokenize

MAX_DEPTH = 100
MOST_DEFINITIONS = 10_000

_BINDING = {"+": 1, "-": 1, "*": 2, "/": 2, "**": 4, "^": 4}
_SIGN_BINDING = 3
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_ALIASES = {"ln": "log"} | {f"arc{f}": f"a{f}" for f in ("sin", "cos", "tan", "sinh", "cosh", "tanh")}
_CALLABLE = ("min", "max", "where", *FUNCTIONS, *_ALIASES)
_LONGEST_CACHED = 10_000


def parse(text: str, definitions: Mapping[str, Formula] | None = None) -> Formula:
    """The formula that `text` states, with `definitions` in place of their names."""
    if not definitions and isinstance(text, str) and len(text) <= _LONGEST_CACHED:
        return _parse_alone(text)
    return _Parser(text, tokenize(text), definitions or {}).formula()


@lru_cache(maxsize=512)
def _parse_alone(text: str) -> Formula:
    return _Parser(text, tokenize(text), {}).formula()


def parse_definitions(texts: Mapping[str, str]) -> dict[str, Formula]:
    """Named sub-formulas, which may use each other in any order, but not in a circle."""
    if len(texts) > MOST_DEFINITIONS:
        raise InputError(f"there are {len(texts):,} definitions; the limit is {MOST_DEFINITIONS:,}")
    tokens, uses = {}, {}
    for name, text in texts.items():
        check_name(name)
        with located(f"definition '{name}'"):
            tokens[name] = words = tokenize(text)
        uses[name] = [word.text for i, word in enumerate(words) if word.text in texts and words[i + 1].text != "("]
    try:
        order = list(TopologicalSorter(uses).static_order())
    except CycleError as error:
        cycle = error.args[1][::-1]
        shown = cycle if len(cycle) <= 12 else [*cycle[:10], "...", cycle[-1]]
        raise InputError(f"the definitions are circular, in the cycle {' -> '.join(shown)}") from None
    formulas: dict[str, Formula] = {}
    for name in order:
        with located(f"definition '{name}'"):
            formulas[name] = _Parser(texts[name], tokens[name], formulas).formula()
    return {name: formulas[name] for name in texts}


def check_name(name: str) -> None:
    """Raise unless a formula can refer to `name`."""
    if not isinstance(name, str) or not name.isidentifier() or "\N{MIDDLE DOT}" in name:
        raise InputError(f"{name!r} is not a valid name: use letters, digits and _, and do not start with a digit")
    if name == "pi":
        raise InputError("'pi' is predefined as 3.14159...; choose another name")


class _Parser:
    """Precedence climbing. Sums and products are loops, so only nesting takes depth."""

    def __init__(self, text: str, tokens: list[Token], definitions: Mapping[str, Formula]) -> None:
        self._text = text
        self._pending = tokens[::-1]
        self._definitions = definitions
        self._depth = 0

    def formula(self) -> Formula:
        root = self._expression()
        self._expect("")
        return Formula(root, self._text)

    def _error(self, token: Token, cause: str, advice: str = "") -> InputError:
        return error_at(self._text, token.start, cause, advice)

    def _accept(self, *signs: str) -> Token | None:
        return self._pending.pop() if self._pending[-1].text in signs else None

    def _expect(self, sign: str) -> None:
        token = self._pending.pop()
        if token.text == sign:
            return
        if token.text in _COMPARISONS:
            advice = "A comparison belongs in where(condition, a, b). A limit state is a margin: failure is g <= 0."
        elif token.kind in ("name", "number") or token.text == "(":
            advice = "Is an operator such as * missing?"
        else:
            advice = f"Expected '{sign}'." if sign else ""
        raise self._unexpected(token, advice)

    def _unexpected(self, token: Token, advice: str) -> InputError:
        return self._error(token, f"unexpected '{token.text[:40]}'" if token.text else "unexpected end", advice)

    def _finite(self, token: Token, node: Node) -> Node:
        if node.op == "number" and not math.isfinite(node.value):
            cause = "is undefined" if math.isnan(node.value) else "is infinite or too large"
            raise self._error(token, f"the value of '{token.text[:40]}' {cause}")
        return node

    def _expression(self, least_binding: int = 1) -> Node:
        self._depth += 1
        if self._depth > 2 * MAX_DEPTH + 2:
            raise self._error(self._pending[-1], f"the formula is nested too deeply (the limit is {MAX_DEPTH} levels)")
        left = self._operand()
        while (binding := _BINDING.get(self._pending[-1].text, 0)) >= least_binding:
            token = self._pending.pop()
            if binding > _SIGN_BINDING:
                left = self._finite(token, apply("**", left, self._expression(_SIGN_BINDING)))
            else:
                left = self._finite(token, apply(token.text, left, self._expression(binding + 1)))
        self._depth -= 1
        return left

    def _operand(self) -> Node:
        token = self._pending.pop()
        if token.kind == "number":
            return self._finite(token, number(float(token.text)))
        if token.kind == "name":
            if self._accept("("):
                return self._finite(token, self._call(token))
            if token.text in self._definitions:
                return self._definitions[token.text].root
            return number(math.pi) if token.text == "pi" else variable(token.text)
        if token.text in ("+", "-"):
            operand = self._expression(_SIGN_BINDING)
            return operand if token.text == "+" else apply("neg", operand)
        if token.text == "(":
            inner = self._expression()
            self._expect(")")
            return inner
        raise self._unexpected(token, "Expected a number, a name or '('.")

    def _call(self, token: Token) -> Node:
        name = _ALIASES.get(token.text, token.text)
        if name not in _CALLABLE:
            raise self._error(token, f"unknown function '{name[:40]}'", did_you_mean(name, _CALLABLE))
        condition = self._condition() if name == "where" else []
        args = [self._expression()]
        while self._accept(",") and self._pending[-1].text != ")":
            args.append(self._expression())
        self._expect(")")
        if name in ("min", "max"):
            return reduce(lambda left, right: apply(name, left, right), args)
        if name == "where":
            if len(args) != 2:
                raise self._error(token, f"where(condition, a, b) takes 3 arguments, not {len(args) + 1},")
            chosen = args[0]
            for left, sign, right in reversed(condition):
                chosen = _choice(left, sign, right, chosen, args[1])
            return chosen
        if len(args) != 1:
            raise self._error(token, f"{token.text}() takes 1 argument, not {len(args)},")
        return apply(name, args[0])

    def _condition(self) -> list[tuple[Node, str, Node]]:
        """The links of a chain of comparisons such as `0 < x <= 1`, up to the comma after it."""
        bracketed = self._opens_condition() and self._accept("(")
        links, left = [], self._expression()
        while sign := self._accept(*_COMPARISONS):
            links.append((left, sign.text, left := self._expression()))
        if not links:
            raise self._unexpected(self._pending[-1], "where() starts with a comparison, as in where(x < 1, a, b).")
        if bracketed:
            self._expect(")")
        self._expect(",")
        return links

    def _opens_condition(self) -> bool:
        """Whether a bracket comes next that holds the comparison itself."""
        depth = 0
        for token in reversed(self._pending):
            depth += (token.text == "(") - (token.text == ")")
            if depth <= 0 or (depth == 1 and token.text in _COMPARISONS):
                break
        return depth == 1


def _choice(left: Node, sign: str, right: Node, then: Node, otherwise: Node) -> Node:
    if sign == "!=":
        return apply("==", left, right, otherwise, then)
    if sign in (">", ">="):
        return apply(sign.replace(">", "<"), right, left, then, otherwise)
    return apply(sign, left, right, then, otherwise)
