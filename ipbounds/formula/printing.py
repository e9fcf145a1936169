"""The text of a formula that was built, not parsed."""

from ipbounds.formula.nodes import Node
from ipbounds.formula.operations import CHOICES

# Shared nodes are written out each time, so the full text can be astronomically long.
_MAX_PIECES = 50_000
_BINDING = {"+": 1, "-": 1, "*": 2, "chain": 2, "/": 2, "neg": 3, "**": 4}
_SYMBOLS = {"+": " + ", "-": " - ", "chain": "*"}


def _bracketed(node: Node, least_binding: int) -> list[Node | str]:
    binding = _BINDING["neg"] if node.value < 0 else _BINDING.get(node.op, 5)
    return [node] if binding >= least_binding else ["(", node, ")"]


def _pieces(node: Node) -> list[Node | str]:
    op, args = node.op, node.args
    if not args:
        return [node.name or repr(node.value).removesuffix(".0")]
    if op in CHOICES:
        return ["where(", args[0], f" {op} ", args[1], ", ", args[2], ", ", args[3], ")"]
    if op == "neg":
        return ["-", *_bracketed(args[0], _BINDING["**"])]
    if op in _BINDING:
        left, right = _bracketed(args[0], _BINDING[op] + (op == "**")), _bracketed(args[1], _BINDING[op] + 1)
        return [*left, _SYMBOLS.get(op, op), *right]
    return [f"{op}(", args[0], ")"] if len(args) == 1 else [f"{op}(", args[0], ", ", args[1], ")"]


def to_text(root: Node) -> str:
    written: list[str] = []
    stack: list[Node | str] = [root]
    while stack and len(written) < _MAX_PIECES:
        piece = stack.pop()
        if isinstance(piece, str):
            written.append(piece)
        else:
            stack.extend(reversed(_pieces(piece)))
    return "".join(written) + (" ..." if stack else "")
