"""Three ways of summing over members and totals, and `Ways`, which goes from one to the next.

| way | nodes | cost of a pass | error |
|---|---|---|---|
| `gauss` | a Gauss rule for the total | members × nodes | seen on the next rule |
| `panels` | every total | (members + totals) × 16 | bounded by Chebyshev coefficients |
| `cells` | every total | members × totals | rounding |
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from afpo_jax._solver.nodes import PANELS, Nodes
from afpo_jax._solver.problem import Problem
from afpo_jax._solver.progress import Measure, Sums
from afpo_jax._solver.summing.cells import Cells
from afpo_jax._solver.summing.gauss import Gauss
from afpo_jax._solver.summing.panels import Panels
from afpo_jax._solver.summing.way import STUCK, Linear, Paid, Round, Way

__all__ = ["NAMED", "STUCK", "Cells", "Gauss", "Panels", "Round", "Way", "Ways", "worth_trying"]

NAMED: dict[str, type[Way]] = {"gauss": Gauss, "panels": Panels, "cells": Cells}
# Up to this much work, a finer way runs in less time than Gauss rules take to compile.
_LITTLE_WORK = 1 << 22


def worth_trying(problem: Problem) -> list[str]:
    """The ways to try in turn, if each must be compiled. Kinks mostly defeat Gauss rules."""
    ways = {name: way for name, kind in NAMED.items() if (way := kind(problem)).suits()}
    finer = [name for name in ways if name != "gauss"]
    return finer if problem.members.kinked and ways[finer[0]].work() <= _LITTLE_WORK else [*ways]


class Ways(Way):
    """Those of `problem.ways` that suit the pool, as one. No other way is traced.

    Each question goes to the way that the nodes name.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.ways = [way for name in problem.ways if (way := NAMED[name](problem)).suits()]
        if not self.ways:
            raise ValueError(f"none of {problem.ways} can sum over a pool of this shape")
        # A Gauss rule's nodes are visited cell by cell too, so those two share their code.
        self._summers = list({way.code == PANELS: way for way in self.ways}.values())

    def _each(self, nodes: Nodes) -> list[tuple[Way, Nodes]]:
        """Each way's own nodes. A sum of their results needs no branch, which `vmap` would run."""
        if len(self._summers) == 1:
            return [(self._summers[0], nodes)]
        mine = [(nodes.way == PANELS) == (way.code == PANELS) for way in self._summers]
        own = (nodes._replace(used=jnp.where(x, nodes.used, 0)) for x in mine)
        return list(zip(self._summers, own, strict=True))

    def _pick(self, nodes: Nodes, answers: list[Any]) -> Any:
        index = sum((nodes.way > way.code).astype(jnp.int32) for way in self.ways[:-1])
        return jax.tree.map(lambda *x: lax.select_n(jnp.int32(index), *x), *answers)

    def first_nodes(self, a: Array) -> Nodes:
        return self.ways[0].first_nodes(a)

    def lay(self, nodes: Nodes, now: Round) -> Nodes:
        return self.ways[0].lay(nodes, now)

    def balance(self, a: Array, nodes: Nodes, now: Round) -> Sums:
        def by(way: Way, own: Nodes) -> Sums:
            sums = way.balance(a, own, now)
            notes = [sums.notes if x is way else x.no_notes(a, nodes) for x in self._summers]
            return sums._replace(notes=notes)

        first, *rest = (partial(by, *pair) for pair in self._each(nodes))
        by_first = (nodes.way == PANELS) == (self._summers[0].code == PANELS)
        return lax.cond(by_first, first, *rest) if rest else first()

    def expected(self, a: Array, nodes: Nodes) -> tuple[Array, Array]:
        return _total([way.expected(a, own) for way, own in self._each(nodes)])

    def schur(self, a: Array, nodes: Nodes, notes: Any) -> Linear:
        each = zip(self._each(nodes), notes, strict=True)
        parts = [way.schur(a, own, kept) for (way, own), kept in each]
        return lambda v: _total([part(v) for part in parts])

    def linearise(self, a: Array, nodes: Nodes) -> tuple[Paid, Linear]:
        parts = [way.linearise(a, own) for way, own in self._each(nodes)]

        def paid(problem: Problem, nodes: Nodes) -> Array:
            each = zip(self._each(nodes), parts, strict=True)
            return _total([part(problem, own) for (_, own), (part, _) in each])

        return paid, lambda v: _total([part(v) for _, part in parts])

    def trusts(self, sums: Sums, found: Measure, now: Round) -> Array:
        return self._pick(sums.nodes, [way.trusts(sums, found, now) for way in self.ways])

    def finer(
        self, a: Array, sums: Sums, found: Measure, now: Round, done: Array
    ) -> tuple[Nodes, Array, Array]:
        """The nodes marked with their next way and level, whether progress is counted anew, and
        whether nothing finer is left to try."""
        choices = []
        for way, then in zip(self.ways, [*self.ways[1:], self.ways[-1]], strict=True):
            level, anew = way.refine(a, sums, found, now, done)
            leave = jnp.isnan(level)
            code = jnp.where(leave, jnp.int32(then.code), jnp.int32(way.code))
            level = jnp.where(leave, then.first_level(), level)
            choices.append((code, level, anew | leave, leave & (then is way)))
        code, level, anew, stuck = self._pick(sums.nodes, choices)
        return sums.nodes._replace(way=code, level=level), anew, stuck


def _total(parts: list[Any]) -> Any:
    return jax.tree.map(lambda first, *rest: sum(rest, first), *parts)
