"""`timbre-jax evaluate`, as a script. See `--help`."""

from timbre_jax import cli

if __name__ == "__main__":
    cli.launch("evaluate")
