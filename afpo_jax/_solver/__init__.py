"""The solver. It knows nothing of loss models or files."""

from afpo_jax._solver.allocation import BLOCK_CELLS, in_blocks, multiplier_at
from afpo_jax._solver.diagonal import own_log_derivatives
from afpo_jax._solver.driver import prepare_solve, raise_on_failure, run, solve, solve_unchecked
from afpo_jax._solver.implicit import Response, failure_mark
from afpo_jax._solver.linear import conjugate_gradients
from afpo_jax._solver.maps import phi, phi1, phi2, psi
from afpo_jax._solver.membership import Membership, as_root, ratio, with_value
from afpo_jax._solver.padding import SMALL_POOL, with_more_totals
from afpo_jax._solver.problem import WAYS, Problem, in_one_precision, outline, pose
from afpo_jax._solver.progress import default_tolerance
from afpo_jax._solver.rule import Rule, Weighted, require_payable
from afpo_jax._solver.status import RUNNING, ConvergenceError, Status
from afpo_jax._solver.summing import Ways, worth_trying
from afpo_jax._solver.validation import is_valid, require_options, validate
