"""Gradients through a shipped model: with respect to a code, and to the weights.

python gradients.py
"""

import jax
import jax.numpy as jnp
import optax

import timbre_jax
from timbre_jax.synths import dx7

model = timbre_jax.load("spinvae-dx7")
print("Weights:", {name: optax.tree.size(part) for name, part in model.params.items()})

voices = dx7.DX7().generate(8, seed=0)
inputs = model.inputs(voices)  # (voices, tokens, features)
codes = jax.vmap(model.encode_fn, (None, 0))(model.params, inputs).mean

# Move the first voice's code until its decoded LFO speed is 70.
LFO_SPEED = [parameter.name for parameter in model.synth.parameters].index("lfo_speed")


def miss(code):
    return (model.decode_fn(model.params, code)[LFO_SPEED] - 70) ** 2


@jax.jit
def descend(code):
    value, gradient = jax.value_and_grad(miss)(code)
    return code - value * gradient / (gradient @ gradient + 1e-9)


code = codes[0]
for _ in range(10):
    code = descend(code)
print("LFO speed:", voices.params[0, LFO_SPEED], "to", model.decode(code).params[0, LFO_SPEED])


# Take one small step on the weights, and use the result as a model.
def reconstruction_error(params):
    decoded = model.decode_fn(params, model.encode_fn(params, inputs).mean)
    return jnp.mean((decoded - voices.params[:, model.synth.modelled]) ** 2)


before, gradients = jax.jit(jax.value_and_grad(reconstruction_error))(model.params)
size = 0.1 * before / optax.tree.norm(gradients) ** 2
tuned = model.with_params(optax.tree.add_scale(model.params, -size, gradients))
print(f"Reconstruction error: {before:.5f} to {reconstruction_error(tuned.params):.5f}")
print("A morph by the tuned model:", tuned.morph(voices[0], voices[1], 3, "latent").names)
