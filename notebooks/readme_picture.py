"""Draw docs/shares.png, the picture in the README."""

from pathlib import Path

import jax
import numpy as np
from matplotlib.figure import Figure

import afpo_jax as afpo
from afpo_jax import plots

jax.config.update("jax_enable_x64", True)

model = afpo.losses.CompoundPoisson([2.0] * 4, afpo.severity.Gamma(5000, 1))
members = afpo.disutility.Capped(afpo.disutility.Power([1, 2, 4, 1]), [np.inf] * 3 + [22_000])
rule = afpo.solve(afpo.aggregate(model), members)
names = ["σ = 1", "σ = 2", "σ = 4 (most risk averse)", "σ = 1, capped at 22k"]

figure = Figure(figsize=(9, 3.4), layout="constrained")
left, right = figure.subplots(1, 2)
plots.total_loss(rule.pool, ax=left).set_title("Four members with the same expected loss")
plots.shares(rule, names=names, ax=right).set_title("Each pays 10k on average")
for ax in (left, right):
    ax.spines[["top", "right"]].set_visible(False)
figure.savefig(Path(__file__).resolve().parents[1] / "docs" / "shares.png", dpi=100)
