import os

import jax
from hypothesis import settings

jax.config.update("jax_enable_x64", True)
os.environ["AFPO_CACHE_DIR"] = "off"  # Keep the command out of the user's cache.

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")
