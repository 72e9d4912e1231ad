"""An earlier name of `timbre_jax.engine`, which users' copies of our configs import."""
