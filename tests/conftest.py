import os

import jax
from hypothesis import settings

# The tests mostly compile, and these halve that. XLA aborts on a flag that it does not know, so
# they are for the versions tried. Setting XLA_FLAGS, even to nothing, tests the optimised code.
if jax.__version_info__ < (0, 11):
    os.environ.setdefault(
        "XLA_FLAGS", "--xla_backend_optimization_level=0 --xla_cpu_use_fusion_emitters=false"
    )
jax.config.update("jax_enable_x64", True)
os.environ["AFPO_CACHE_DIR"] = "off"  # Keep the command out of the user's cache.

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")
