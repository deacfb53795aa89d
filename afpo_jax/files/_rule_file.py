"""The rule file: the one place that knows its format.

It is a NumPy .npz archive without pickles. The array `manifest` holds UTF-8 JSON:

    {"format": "afpo_jax rule", "version": 1, "names": [...], "pool": ..., "disutility": ...,
     "log_alpha": ..., "iterations": ..., "fairness_error": ...,
     "model": ..., "scenarios": ..., "weights": ..., "cover": ...}

A value is null, true or false, a list of values, {"array": its name in the archive}, or
{"class": a public name such as "disutility.Power", "arguments": {name: value}}. Objects are
rebuilt by their public constructors, so a file depends on nothing private and is validated as
it is read. Whatever changes the meaning of a file needs a new version, and a reader for the old.
"""

import inspect
import json
import os
import textwrap
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from afpo_jax import disutility, losses, severity
from afpo_jax._core import Pytree
from afpo_jax._solver import Rule, Status
from afpo_jax.files._agreement import Agreement, as_agreement
from afpo_jax.files._atomic import replacing
from afpo_jax.files._npz import Archive
from afpo_jax.pool import Pool, StopLoss

__all__ = ["load", "save"]

_FORMAT = "afpo_jax rule"
_VERSION = 1
_MAX_BYTES = 4 * 2**30
_OF_RULE = {
    "pool": Pool,
    "disutility": disutility.Disutility,
    "log_alpha": np.ndarray,
    "iterations": np.ndarray,
    "fairness_error": np.ndarray,
}
_OF_AGREEMENT = {  # Each of these may be null.
    "model": losses.LossModel,
    "scenarios": np.ndarray,
    "weights": np.ndarray,
    "cover": StopLoss,
}
_HOLD_CODE = (disutility.Custom, severity.FromScipy)


class _NewerError(Exception):
    """The file is sound, but uses something that this release lacks."""


def save(path: str | os.PathLike[str], subject: Agreement | Rule) -> None:
    """Write an agreement, or a bare rule, to exactly `path`. A failure leaves `path` as it was.

    Raises:
        ValueError: if it holds code (`Custom`, `FromScipy`, a class of your own).
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError("the path comes first: save(path, agreement)")
    agreement = as_agreement(subject)
    arrays: dict[str, Any] = {}
    manifest = {"format": _FORMAT, "version": _VERSION, "names": agreement.names}
    for owner, keys in ((agreement.rule, _OF_RULE), (agreement, _OF_AGREEMENT)):
        manifest |= {key: _encode(getattr(owner, key), key, arrays) for key in keys}
    arrays["manifest"] = np.frombuffer(json.dumps(manifest).encode(), np.uint8)
    if sum(array.nbytes + 1024 for array in arrays.values()) > _MAX_BYTES:
        raise ValueError(
            f"a rule file holds at most {_MAX_BYTES // 2**30} GiB: leave out the model or scenarios"
        )
    with replacing(path) as file:
        np.savez_compressed(file, **arrays)


def load(path: str | os.PathLike[str]) -> Agreement:
    """Read a rule file of this or any earlier release. The rule is the result's `.rule`.

    Every saved digit is kept even when JAX is in float32, so `settle` gives the same bills.

    Raises:
        ValueError: if the file is damaged, is not a rule file, or is from a newer release.
    """
    with open(path, "rb") as file:
        if file.read(4) != b"PK\x03\x04":
            raise ValueError(_not_a_rule(path))
        if not file.seekable():
            raise ValueError(f"{os.fspath(path)} is a pipe: give the rule file itself")
        try:
            agreement = _read(Archive(file))
        except _NewerError as error:
            raise ValueError(
                f"{os.fspath(path)} is from a newer release of afpo_jax ({_cause(error)}): upgrade"
            ) from None
        except (MemoryError, jax.errors.JaxRuntimeError):
            raise  # The fault is the machine's, and the file may be sound.
        except Exception as error:  # zipfile, zlib, json and NumPy each have their own.
            raise ValueError(
                f"{os.fspath(path)} is damaged ({_cause(error)}): restore it from a copy, or "
                "solve again"
            ) from error
    if agreement is None:
        raise ValueError(_not_a_rule(path))
    return agreement


def _cause(error: Exception) -> str:
    """One short line, though a library's message may quote any amount of the file."""
    if isinstance(error, RecursionError):
        return "its manifest is nested too deeply"
    text = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
    printable = "".join(c if c.isprintable() else " " for c in text[:1000])
    return textwrap.shorten(printable, 240, placeholder=" ...") or "it ends too soon"


def _not_a_rule(path: str | os.PathLike[str]) -> str:
    return (
        f"{os.fspath(path)} is not a rule file, or is damaged: make one with "
        "afpo solve MEMBERS.csv --out RULE.npz (in Python, afpo.save)"
    )


def _classes() -> dict[str, type]:
    """All that a file can make, by the names that files use."""
    found: dict[str, type] = {"Pool": Pool, "StopLoss": StopLoss}
    for module in (disutility, losses, severity):
        for name in module.__all__:
            cls = getattr(module, name)
            if inspect.isclass(cls) and issubclass(cls, Pytree) and cls not in _HOLD_CODE:
                found[f"{module.__name__.rpartition('.')[2]}.{name}"] = cls
    return found


def _encode(value: Any, place: str, arrays: dict[str, Any]) -> Any:
    if value is None or isinstance(value, bool):
        return value
    if isinstance(value, tuple):
        return [_encode(item, f"{place}.{k}", arrays) for k, item in enumerate(value)]
    if not isinstance(value, Pytree):
        arrays[place] = np.asarray(value)
        return {"array": place}
    name = next((name for name, cls in _classes().items() if cls is type(value)), None)
    if name is None:
        fix = (
            "use the families of afpo.disutility, or keep log_alpha beside your own code"
            if isinstance(value, disutility.Disutility)
            else "save the agreement without its model, or give the law as severity.Discrete"
        )
        raise ValueError(
            f"{type(value).__name__} cannot be saved, since a rule file holds no code: {fix}"
        )
    keys = inspect.signature(type(value)).parameters
    arguments = {key: _encode(getattr(value, key), f"{place}.{key}", arrays) for key in keys}
    return {"class": name, "arguments": arguments}


def _decode(value: Any, archive: Archive) -> Any:
    match value:
        case None | bool():
            return value
        case list():
            items = [_decode(item, archive) for item in value]
            if all(isinstance(item, Pytree) for item in items):
                return items
        case {"array": str(name)}:
            return archive.take(name)
        case {"class": str(name), "arguments": dict(arguments)}:
            return _build(name, arguments, archive)
    raise ValueError("its manifest holds something other than arrays and objects")


def _build(name: str, encoded: dict[str, Any], archive: Archive) -> Pytree:
    cls = _classes().get(name)
    if cls is None:
        raise _NewerError(f"it uses {name!r}")
    for key in encoded.keys() - inspect.signature(cls).parameters.keys():
        raise _NewerError(f"it uses {key!r} in {name}")
    arguments = {key: _decode(item, archive) for key, item in encoded.items()}
    for key, value in arguments.items():
        # An empty array takes no room in the file, however long its other axes are.
        if isinstance(value, np.ndarray) and value.size == 0:
            raise ValueError(f"{key} is empty in {name}")
    return cls(**arguments)


def _read(archive: Archive) -> Agreement | None:
    if "manifest" not in archive:
        return None
    if archive.unpacked > _MAX_BYTES:
        raise ValueError(f"it unpacks to more than {_MAX_BYTES // 2**30} GiB")
    manifest = json.loads(archive.take("manifest").tobytes())
    if not isinstance(manifest, dict) or manifest.get("format") != _FORMAT:
        return None
    version, names = manifest["version"], manifest.get("names")
    if type(version) is not int or version < 1:
        raise ValueError("its version is not a positive whole number")
    if version > _VERSION:
        raise _NewerError(f"its format is version {version}, not {_VERSION}")
    if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
        raise ValueError("its names are not a list of texts")

    with jax.enable_x64(True):
        parts = {key: _decode(manifest[key], archive) for key in _OF_RULE | _OF_AGREEMENT}
        _require_sound(parts)
        of_rule = {key: parts.pop(key) for key in _OF_RULE}
        rule = jax.tree.map(jnp.asarray, Rule(status=np.int32(Status.CONVERGED), **of_rule))  # type: ignore[arg-type]
    if not jax.config.jax_enable_x64:  # type: ignore[attr-defined]
        # JAX narrows a NumPy array each time it is used, and leaves the array itself whole.
        rule, parts = jax.tree.map(np.asarray, (rule, parts))
    return Agreement(rule, names, **parts)


def _require_sound(parts: dict[str, Any]) -> None:
    """Check what no constructor does."""
    for key, kind in (_OF_RULE | _OF_AGREEMENT).items():
        if not isinstance(parts[key], kind) and (key in _OF_RULE or parts[key] is not None):
            raise ValueError(f"its {key} is of the wrong kind")
    means, log_alpha = np.asarray(parts["pool"].means), parts["log_alpha"]
    if log_alpha.shape != means.shape or parts["disutility"].size not in (None, means.size):
        raise ValueError("its parts differ in their number of members")
    if log_alpha.dtype.kind != "f" or not np.isfinite(log_alpha[means > 0]).all():
        raise ValueError("its weights are not finite floats")
    if parts["iterations"].ndim or parts["fairness_error"].ndim:
        raise ValueError("its iterations and fairness_error are not single numbers")
    if (cover := parts["cover"]) is not None:
        premiums, retention, limit = map(np.asarray, (cover.premiums, cover.retention, cover.limit))
        shaped = (premiums.ndim, retention.ndim, limit.ndim) == (1, 0, 0)
        if not (shaped and np.isfinite(premiums).all() and retention >= 0 and limit >= 0):
            raise ValueError("its cover has impossible terms")
