"""What every layer uses: the pytree record, checks, roots, derivatives, and NumPy or JAX."""

from afpo_jax._core.backend import (
    add_at,
    constant,
    evaluate,
    fft,
    log1p,
    lower_beta,
    namespace,
    result_dtype,
    special,
    times,
    upper_gamma,
    widened,
)
from afpo_jax._core.boundary import entry
from afpo_jax._core.checks import (
    MemberError,
    all_hold,
    enforce,
    member_count,
    nan_unless,
    non_negative,
    on_host,
    positive,
    require,
    require_length,
    require_total,
)
from afpo_jax._core.compiling import PATIENCE, default_platform, quick_jit, runs_here
from afpo_jax._core.export import register_for_export
from afpo_jax._core.families import is_built_in, named_families
from afpo_jax._core.implicit import Direction, with_derivative
from afpo_jax._core.opaque import block_sum
from afpo_jax._core.pytree import (
    Check,
    Numbers,
    Pytree,
    Values,
    children,
    field_names,
    fields,
    floats,
    is_traced,
    replace,
    unchecked,
)
from afpo_jax._core.reductions import add_rows, at_once, extent, reduce_together
from afpo_jax._core.root import Root, find_root, tight_tolerance
from afpo_jax._core.running import after, before, pick, rank
from afpo_jax._core.settings import own_settings
