"""`python -m afpo_jax` is the `afpo` command."""

from afpo_jax.cli import run

if __name__ == "__main__":
    run()
