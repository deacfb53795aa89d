"""Let `jax.export` serialise functions that take or return the library's pytrees."""

import itertools
import json
import sys
import uuid
from functools import reduce
from typing import TypeAlias

import jax

_Encoded: TypeAlias = "bool | int | float | str | list[_Encoded] | dict[str, str] | None"

_PLAIN = (bool, int, float, str)  # Not their subclasses, which JSON would not bring back.
_registered: set[str] = set()
# Static values that have no importable name, such as a lambda, by the token written for them.
_unnamed: dict[str, object] = {}


def register_for_export(cls: type) -> None:
    """Register a named tuple, or a pytree class whose static data is a tuple."""
    base = f"{cls.__module__}.{cls.__qualname__}"
    # A notebook may define a class again, and JAX refuses a name that is taken.
    names = itertools.chain([base], (f"{base}#{count}" for count in itertools.count(2)))
    name = next(name for name in names if name not in _registered)
    _registered.add(name)
    if issubclass(cls, tuple):
        jax.export.register_namedtuple_serialization(cls, serialized_name=name)
        return
    jax.export.register_pytree_node_serialization(
        cls,
        serialized_name=name,
        serialize_auxdata=lambda static: json.dumps(_encode(static)).encode(),
        deserialize_auxdata=lambda data: _decode(json.loads(data)),
    )


def _encode(value: object) -> _Encoded:
    if value is None or (isinstance(value, int | float | str) and type(value) in _PLAIN):
        return value
    if type(value) is tuple:
        return [_encode(item) for item in value]
    module, name = getattr(value, "__module__", ""), getattr(value, "__qualname__", repr(value))
    if _find(module, name) is value:
        return {"module": module, "name": name}
    token = next((token for token, known in _unnamed.items() if known is value), uuid.uuid4().hex)
    _unnamed[token] = value
    return {"module": module, "name": name, "token": token}


def _decode(value: _Encoded) -> object:
    if isinstance(value, list):
        return tuple(map(_decode, value))
    if not isinstance(value, dict):
        return value
    module, name = value["module"], value["name"]
    found = _unnamed.get(value["token"]) if "token" in value else _find(module, name)
    if found is None:
        raise ValueError(
            f"this export refers to {module}.{name}, which is not in this process: define it at "
            "the top level of a module, and import that module before you deserialise"
        )
    return found


def _find(module: str, name: str) -> object:
    """Look a name up among the modules already imported: a file must not cause an import."""
    return reduce(
        lambda owner, part: getattr(owner, part, None), name.split("."), sys.modules.get(module)
    )
