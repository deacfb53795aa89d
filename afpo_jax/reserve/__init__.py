"""Share risk across years, through a reserve that is held between 0 and a limit."""

from afpo_jax.reserve._atoms import YearLaw as YearLaw
from afpo_jax.reserve._rule import ReserveRule
from afpo_jax.reserve._rule import law_of_the_call as law_of_the_call
from afpo_jax.reserve._rule import one_year_rule as one_year_rule
from afpo_jax.reserve._solve import estimate as estimate
from afpo_jax.reserve._solve import solve
from afpo_jax.reserve._tail import REMEDY as REMEDY
from afpo_jax.reserve._tail import check_tail
from afpo_jax.reserve._tail import endless_growth as endless_growth

__all__ = ["ReserveRule", "check_tail", "solve"]
