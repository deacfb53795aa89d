"""`python -m afpo_jax` is the `afpo` command."""

import sys

from afpo_jax.cli import main

if __name__ == "__main__":
    sys.exit(main())
