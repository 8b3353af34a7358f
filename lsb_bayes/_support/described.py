"""Processes, bases, priors and likelihoods print as the call that makes them, and are read back from it."""

import ast
import dataclasses
import inspect
import warnings
from typing import Any, cast

_LONGEST_TEXT = 20_000


class Described:
    """A frozen dataclass whose repr `parse` understands."""

    def __repr__(self) -> str:
        arguments = []
        for field in dataclasses.fields(cast(Any, self)):
            value = getattr(self, field.name)
            if field.default is dataclasses.MISSING:
                arguments.append(repr(value))
            elif value != field.default:
                arguments.append(f"{field.name}={value!r}")
        return f"{type(self).__name__}({', '.join(arguments)})"


def _kinds(base: type) -> dict[str, type]:
    found: dict[str, type] = {}
    subclasses: list[type] = base.__subclasses__()
    for kind in subclasses:
        if not inspect.isabstract(kind) and not kind.__name__.startswith("_"):
            found[kind.__name__] = kind
        found |= _kinds(kind)
    return found


def _by_name(names: list[Any], values: list[Any]) -> dict[str, Any]:
    for i, name in enumerate(names):
        if not isinstance(name, str):
            raise ValueError("each entry needs a name")
        if name in names[:i]:
            raise ValueError(f"{name!r} is given twice")
    return dict(zip(names, values, strict=True))


def _build(node: ast.expr, kinds: dict[str, type]) -> Any:
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Mult):
        left, right = _build(node.left, kinds), _build(node.right, kinds)
        if isinstance(left, Described) and hasattr(left, "__add__"):
            return left + right if isinstance(node.op, ast.Add) else left * right
    if isinstance(node, ast.Name):
        node = ast.Call(node, [], [])
    if not isinstance(node, ast.Call):
        return ast.literal_eval(node)
    name = node.func.id if isinstance(node.func, ast.Name) else ""
    matches = [kind for known, kind in kinds.items() if known.lower() == name.lower()]
    if not matches:
        raise ValueError(f"choose from {', '.join(kinds)}")
    values = [_build(keyword.value, kinds) for keyword in node.keywords]
    keywords = _by_name([keyword.arg for keyword in node.keywords], values)
    return matches[0](*(_build(argument, kinds) for argument in node.args), **keywords)


def parse[T](text: str, base: type[T], by_curve: bool = False) -> Any:
    """The `base` that `text` spells, such as "ARMA(2, 1)"; with `by_curve`, also a dict of them.

    The text is parsed and never evaluated: only literals and the names of `base`'s subclasses mean anything.
    """
    what, kinds = base.__name__.lower(), _kinds(base)

    def one(node: ast.expr) -> T:
        built = _build(node, kinds)
        if not isinstance(built, base):
            raise ValueError(f"choose from {', '.join(kinds)}")
        return built

    try:
        if len(text) > _LONGEST_TEXT:
            raise ValueError("it is too long")
        with warnings.catch_warnings(action="error", category=SyntaxWarning):
            tree = ast.parse(text.strip(), mode="eval").body
        if by_curve and isinstance(tree, ast.Dict):
            keys = [key.id if isinstance(key, ast.Name) else ast.literal_eval(key or "") for key in tree.keys]
            return _by_name(keys, [one(value) for value in tree.values])
        return one(tree)
    except (ValueError, TypeError, SyntaxError, RecursionError, MemoryError, OverflowError) as error:
        reason = str(error).rstrip(".")
        if not isinstance(error, ValueError | TypeError) or reason.startswith("malformed"):
            reason = f"write one of {', '.join(kinds)} with plain numbers in brackets"
        raise ValueError(f"Cannot read {text[:80]!r} as a {what}: {reason}.") from None
