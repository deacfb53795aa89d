"""Describe the interface of whichever afpo_jax is importable: modules, names, arguments, flags.

At a release, record it beside this file. A record is never written again:

    python tests/released/interface.py > tests/released/VERSION.json
"""

import argparse
import importlib
import inspect
import json
import pkgutil

import afpo_jax

PLAIN = (bool, int, float, str, type(None))
# A module that a bare `import afpo_jax` loads can be used without importing it by name.
LOADED = sorted(
    name for name, value in vars(afpo_jax).items() if inspect.ismodule(value) and name[0] != "_"
)


def arguments(function):
    """[name, kind, default] of each. A default that is not a plain value is only "optional"."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None

    def default(value):
        if value is inspect.Parameter.empty:
            return "required"
        return repr(value) if type(value) in PLAIN else "optional"

    return [[p.name, p.kind.name, default(p.default)] for p in parameters if p.name[0] != "_"]


def is_ours(value):
    return getattr(value, "__module__", "").partition(".")[0] == "afpo_jax"


def attributes(cls):
    """The public methods, properties and fields that the package's own classes give `cls`."""
    names = {
        name
        for parent in filter(is_ours, cls.__mro__)
        for name in (*vars(parent), *inspect.get_annotations(parent))
    }
    names |= set(getattr(cls, "__members__", ()))
    return sorted(name for name in names if name[0] != "_")


def names():
    """The arguments of everything public, or None if it is not called, by "module:name"."""
    found = {}
    inside = (f"afpo_jax.{m.name}" for m in pkgutil.iter_modules(afpo_jax.__path__))
    for path in ["afpo_jax", *(path for path in inside if "._" not in path)]:
        module = importlib.import_module(path)
        defined = [k for k, v in vars(module).items() if getattr(v, "__module__", "") == path]
        for name in sorted({*getattr(module, "__all__", ()), *defined}):
            if name[0] == "_":
                continue
            value = getattr(module, name)
            found[f"{path}:{name}"] = arguments(value)
            for attribute in attributes(value) if inspect.isclass(value) else ():
                found[f"{path}:{name}.{attribute}"] = arguments(getattr(value, attribute, None))
    return found


def flags():
    """What each of the command's arguments accepts, by "subcommand flag" or by position."""
    from afpo_jax.cli._arguments import parser

    def walk(command, prefix):
        positions = 0
        for action in command._actions:
            if isinstance(action, argparse._SubParsersAction):
                for name, inner in action.choices.items():
                    yield from walk(inner, f"{prefix} {name}")
                continue
            positions += not action.option_strings
            for flag in action.option_strings or [f"#{positions}"]:
                accepts = {
                    "takes_value": action.nargs != 0,
                    "required": action.required,
                    "choices": action.choices and sorted(action.choices),
                }
                yield f"{prefix} {flag}", accepts

    return dict(walk(parser(), "afpo"))


if __name__ == "__main__":
    sections = [f'"loaded": {json.dumps(LOADED)}']
    for title, entries in (("names", names()), ("flags", flags())):
        rows = ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in entries.items())
        sections.append(f'"{title}": {{\n{rows}\n}}')
    print("{\n" + ",\n".join(sections) + "\n}")
