"""What a user would otherwise run. Each returns log α, scaled so that α sums to 1."""

import warnings
from typing import NamedTuple

import numpy as np
from scipy import interpolate, optimize, special

from benchmarks.pools import Shares


class Grid(NamedTuple):
    """The positive totals, their probabilities, and means that match them."""

    totals: np.ndarray
    probs: np.ndarray
    means: np.ndarray

    @classmethod
    def of(cls, support: np.ndarray, probs: np.ndarray, means: np.ndarray) -> "Grid":
        """Every total likelier than 1e-15."""
        kept = (probs > 1e-15) & (support > 0)
        return cls(support[kept], probs[kept], means * (probs[kept] @ support[kept]) / means.sum())

    def interpolated(self, count: int = 12) -> "Grid":
        """Chebyshev points over the same range, for pools too large for the dense grid.

        Such a pool's total varies by a few per cent, so a polynomial through these points
        matches each share to rounding. It shares no code with the solver's Gauss rules.
        """
        low, high = self.totals.min(), self.totals.max()
        points = low + (high - low) * (1 + np.polynomial.chebyshev.chebpts1(count)) / 2
        basis = interpolate.BarycentricInterpolator(points, np.eye(count))(self.totals)
        return Grid(points, self.probs @ basis, self.means)


def _normalised(log_alpha: np.ndarray) -> np.ndarray:
    return log_alpha - special.logsumexp(log_alpha)


def _phi1(grid: Grid, shares: Shares, a: np.ndarray, u: np.ndarray) -> tuple[np.ndarray, ...]:
    """Newton on log(Σ h / s), from u. A last step under 1e-7 leaves an error near 1e-14."""
    for _ in range(100):
        h, slope = shares(np.outer(np.exp(u), np.exp(-a)))
        paid = h.sum(1)
        step = np.clip(np.log(paid / grid.totals) * paid / slope.sum(1), -5, 5)
        u = u - step
        if np.abs(step).max() < 1e-7:
            return u, grid.probs @ h - (grid.probs * step) @ slope, grid.probs @ slope
    raise ArithmeticError("φ1 did not converge")


@np.errstate(divide="ignore")  # A member who is always at their cap takes the longest step.
def dense_numpy(
    grid: Grid, shares: Shares, start: np.ndarray | None = None, tol: float = 1e-9
) -> np.ndarray:
    """Algorithm 1, vectorised, with each Newton iteration started where the last one ended."""
    a = np.zeros_like(grid.means) if start is None else start
    u = np.log(grid.totals / grid.means.sum()) + np.mean(a)
    for _ in range(1000):
        u, paid, slope = _phi1(grid, shares, a, u)
        before = a
        for _ in range(100):
            step = np.clip(np.log(paid / grid.means) * paid / slope, -5, 5)
            a = a + step
            if np.abs(step).max() < 1e-7:
                break
            paid, slope = (grid.probs @ x for x in shares(np.outer(np.exp(u), np.exp(-a))))
        if np.ptp(a - before) < tol:
            return _normalised(a)
    raise ArithmeticError("ψ did not converge")


SCIPY_METHODS = {
    "df-sane": {"fatol": 1e-10, "ftol": 0, "fnorm": lambda x: np.abs(x).max(), "maxfev": 200},
    "krylov": {"fatol": 1e-10, "maxiter": 30},
    "anderson": {"fatol": 1e-10, "maxiter": 100, "jac_options": {"alpha": 1.0}},
}


def scipy_root(grid: Grid, shares: Shares, start: np.ndarray, method: str) -> np.ndarray:
    """`scipy.optimize.root` on the n fairness equations, scaled so their Jacobian is near 1."""
    u = np.log(grid.totals / grid.means.sum())
    sign = -1 if method == "df-sane" else 1  # Its first step is -F; the others' is +F.

    def equations(a: np.ndarray) -> np.ndarray:
        nonlocal u
        u, paid, slope = _phi1(grid, shares, a, u)
        return sign * np.log(paid / grid.means) * paid / slope

    with warnings.catch_warnings(action="ignore"):
        found = optimize.root(equations, start, method=method, options=SCIPY_METHODS[method])
    return _normalised(found.x)


def cvxpy_clarabel(grid: Grid, sigma: np.ndarray) -> np.ndarray:
    """For a `Power` pool: minimise Σ_k p_k Σ_i σ_i (h log h - h) under both sets of sums.

    α is read from the duals of the fairness constraints.
    """
    import cvxpy

    h = cvxpy.Variable((len(grid.totals), len(sigma)))
    fair = grid.probs @ h == grid.means
    cost = cvxpy.sum(cvxpy.multiply(np.outer(grid.probs, sigma), -cvxpy.entr(h) - h))
    problem = cvxpy.Problem(cvxpy.Minimize(cost), [cvxpy.sum(h, axis=1) == grid.totals, fair])
    try:
        with warnings.catch_warnings(action="ignore"):
            problem.solve(solver="CLARABEL", time_limit=120.0)
    except cvxpy.SolverError as error:
        raise ArithmeticError("Clarabel failed") from error
    if fair.dual_value is None:
        raise ArithmeticError(f"Clarabel ended as {problem.status}")
    return _normalised(np.asarray(fair.dual_value))
