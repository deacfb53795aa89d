"""The names that a family written for release 0.1 defines and imports."""

import sys

from afpo_jax import _core

RELEASED_NAMES = {
    "_moment": "moment",
    "_partial": "upper_tail",
    "_tail": "tail_bounds",
    "_largest": "upper_bound",
    "_amounts": "grid_amounts",
    "_discrete": "is_discrete",
    "_atoms": "finite_atoms",
    "_mean_and_variance": "mean_and_variance",
    "_profile": "cell_moments",
    "_survival": "survival_at",
    "_mgf": "mgf_less_one",
}

# That manual said to do as `Gamma` does, which took its helpers from these modules.
for _module in ("_checks", "_pytree", "severity._backend"):
    sys.modules.setdefault(f"afpo_jax.{_module}", _core)
