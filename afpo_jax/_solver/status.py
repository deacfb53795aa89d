"""How a solve ended."""

import enum


class Status(enum.IntEnum):
    """The values of `Rule.status`. `message` says what to do about each."""

    CONVERGED = 0
    MAX_STEPS = 1
    INVALID_INPUT = 2
    NO_FAIR_RULE = 3
    NOT_FINITE = 4
    PRECISION = 5

    @property
    def message(self) -> str:
        return _MESSAGES[self]


_MESSAGES = {
    Status.CONVERGED: "the rule is fair to within tol",
    Status.MAX_STEPS: (
        "the solver ran out of steps: raise max_steps, or use method='auto' if you chose another"
    ),
    Status.INVALID_INPUT: (
        "the pool, the disutility or init is not valid: repeat the call outside jit, vmap and "
        "grad for an error that names the cause"
    ),
    Status.NO_FAIR_RULE: "the caps leave no fair rule: raise those closest to their members' means",
    Status.NOT_FINITE: (
        "a share was not finite: check that a Custom marginal neither overflows nor levels off "
        "over the pool's totals, or use float64"
    ),
    Status.PRECISION: (
        "rounding error is larger than tol: raise tol, or turn on float64 with "
        "jax.config.update('jax_enable_x64', True)"
    ),
}

RUNNING = -1


class ConvergenceError(RuntimeError):
    """The solver did not reach a fair rule."""
