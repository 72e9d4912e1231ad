"""Keeps commands that need no accelerator from claiming one."""

import argparse


def keep_to_cpu(_: argparse.Namespace) -> None:
    """A TPU has one owner, and JAX takes most of a GPU. Child processes still get them."""
    import jax

    jax.config.update("jax_platforms", "cpu")
