"""Walking the SDKs' own types: their fields, and a value for each variant that they allow."""

import collections.abc
import datetime
import enum
import types
import typing

import pydantic
import typing_extensions

_LISTS = (list, tuple, collections.abc.Iterable, collections.abc.Sequence)
_SCALARS = {str: "text", int: 1, float: 0.5, bool: True, bytes: "Ynl0ZXM=", datetime.datetime: "2026-01-01T00:00:00Z"}


def alternatives(kind):
    """The members of a union, without aliases and wrappers."""
    kind = getattr(kind, "__value__", kind)
    origin = typing.get_origin(kind)
    if origin in (typing.Union, types.UnionType):
        return [each for member in typing.get_args(kind) for each in alternatives(member)]
    if origin in (typing.Annotated, typing_extensions.Required, typing_extensions.NotRequired):
        return alternatives(typing.get_args(kind)[0])
    return [] if kind is type(None) else [kind]


def fields(kind):
    """By their names on the wire. None for a type that has no fields."""
    if isinstance(kind, type) and issubclass(kind, pydantic.BaseModel) and kind is not pydantic.BaseModel:
        kind.model_rebuild(raise_errors=False)
        return {each.alias or name: each.annotation for name, each in kind.model_fields.items()}
    return typing_extensions.get_type_hints(kind) if typing_extensions.is_typeddict(kind) else None


def paths(kind, path=(), above=()):
    """The path of every field below `kind`, without the places in lists."""
    for each in alternatives(kind):
        if typing.get_origin(each) in (*_LISTS, dict):
            yield from paths(typing.get_args(each)[-1], path, above)
        elif each not in above:
            for name, inner in (fields(each) or {}).items():
                yield (*path, name)
                yield from paths(inner, (*path, name), (*above, each))


def example(kind, chance, depth=0):
    """A JSON value of that type. `chance` is a `random.Random`, and picks the variants."""
    kind = chance.choice(
        [
            each
            for each in alternatives(kind)
            if not getattr(each, "__name__", "").startswith(("Unknown", "Unrecognized"))
        ]
        or [str]
    )
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin is typing.Literal:
        return chance.choice(arguments)
    if origin in _LISTS:
        return [example(arguments[0], chance, depth + 1) for _ in range(chance.randint(0, 3) if depth < 7 else 0)]
    if isinstance(kind, type) and issubclass(kind, enum.Enum):
        return chance.choice([each.value for each in kind] or ["text"])
    if (members := fields(kind)) is None:
        return _SCALARS.get(kind, {})
    needed = {each.alias or name for name, each in getattr(kind, "model_fields", {}).items() if each.is_required()}
    chosen = [name for name in members if name in {*needed, "type", "role"} or (depth < 7 and chance.random() < 0.7)]
    return {name: example(members[name], chance, depth + 1) for name in chosen}
