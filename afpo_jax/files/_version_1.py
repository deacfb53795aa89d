"""All that the readers of format version 1 understand. They are released, so it never grows.

A file is marked as version 1 only if all of it is listed here. So a class, an argument or a part
that is added later makes a newer file, with no one having to remember that it should.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from afpo_jax.files._objects import Json

KEYS = (
    *("format", "names", "pool", "disutility", "log_alpha", "iterations", "fairness_error"),
    *("model", "scenarios", "weights", "cover"),
)
_CLASSES = {
    "Pool": "support probs means",
    "StopLoss": "pool premiums retention limit",
    "disutility.Bounded": "cap sigma",
    "disutility.Capped": "base cap",
    "disutility.Concatenated": "parts",
    "disutility.Exponential": "gamma",
    "disutility.Hara": "slope tolerance floor",
    "disutility.Power": "sigma",
    "disutility.Reordered": "base order",
    "losses.AnnualLimit": "base limit",
    "losses.Bernoulli": "probability severity",
    "losses.CommonMixing": "base factor",
    "losses.CompoundBinomial": "trials probability severity",
    "losses.CompoundNegativeBinomial": "rate dispersion severity",
    "losses.CompoundPoisson": "rate severity",
    "losses.Concatenated": "parts",
    "losses.Direct": "severity",
    "losses.Reordered": "base order",
    "severity.Discrete": "values probs",
    "severity.Empirical": "claims weights",
    "severity.Fixed": "amount",
    "severity.Gamma": "mean cv",
    "severity.Layer": "base deductible limit coinsurance",
    "severity.LogNormal": "mean cv",
    "severity.NegativeBinomial": "r q",
    "severity.Pareto": "shape scale",
    "severity.Weibull": "shape scale",
}
_MIXABLE = {"losses.CompoundPoisson", "losses.Concatenated", "losses.Reordered"}
_FACTORS = {"severity.Gamma", "severity.Discrete"}


def can_hold(manifest: Mapping[str, Json], arrays: Mapping[str, np.ndarray]) -> bool:
    """Whether those readers would open this manifest, and take it to mean what it does."""
    if any(value is not None for key, value in manifest.items() if key not in KEYS):
        return False
    if "scenarios" in arrays and (arrays["scenarios"] < 0).any():
        return False
    return all(_is_known(value, arrays) for value in _objects(list(manifest.values())))


def _is_known(value: dict[str, Json], arrays: Mapping[str, np.ndarray]) -> bool:
    match value:
        case {"array": _}:
            return True
        case {"class": str(name), "arguments": dict(arguments)} if name in _CLASSES:
            same = set(arguments) == set(_CLASSES[name].split())
            return same and _was_accepted(name, arguments, arrays)
    return False


def _was_accepted(name: str, arguments: dict[str, Json], arrays: Mapping[str, np.ndarray]) -> bool:
    """Where a constructor now takes more than it did, whether the old one took these."""
    match name, arguments:
        case "losses.CommonMixing", {"base": base, "factor": factor}:
            return _names(base, "losses.") <= _MIXABLE and _names(factor, "severity.") <= _FACTORS
        case "severity.Gamma" | "severity.LogNormal", {"cv": {"array": str(place)}}:
            return bool((arrays[place] > 0).all())
    return True


def _names(value: Json, prefix: str) -> set[str]:
    names = (str(found.get("class")) for found in _objects(value))
    return {name for name in names if name.startswith(prefix)}


def _objects(value: Json) -> Iterator[dict[str, Json]]:
    """Every array and object within a value, at any depth."""
    if isinstance(value, list):
        for item in value:
            yield from _objects(item)
    elif isinstance(value, dict):
        yield value
        if isinstance(arguments := value.get("arguments"), dict):
            yield from _objects(list(arguments.values()))
