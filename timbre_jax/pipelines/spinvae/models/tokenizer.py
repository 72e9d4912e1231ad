"""How a synthesizer's parameters become tokens, and how the decoder's outputs become values."""

from typing import NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, Float, Int

from timbre_jax import losses
from timbre_jax.synths.interface import Kind, Synthesizer

COMPONENTS = 3  # Of each logistic mixture.
_NARROWEST = -3.0  # The least log-scale, in steps of a parameter: 99.99% in one bin.


class Distribution(NamedTuple):
    """p(u | z): a logistic mixture for each numerical parameter, and logits for the others."""

    mixture_logits: Float[Array, "batch numerical 3"]
    means: Float[Array, "batch numerical 3"]
    log_scales: Float[Array, "batch numerical 3"]
    logits: tuple[Float[Array, "batch categorical size"], ...]  # One array for each size.


class Tokenizer:
    """Index tables for the modelled parameters. Presets here hold only those.

    Tokens with the same parameters, such as the six operators, are of one type and share weights.

    Args:
        by_group: One token for each group of parameters, rather than for each parameter.
        tuning_as_categories: Treats frequency ratios as unordered, so that a morph does not
            pass through the out-of-tune values between two of them.
        fade_curve: Levels enter as exp(fade_curve × level), so that a straight line between two
            codes is nearer a cross-fade than a dip. 0 leaves them as they are.
    """

    def __init__(
        self, synth: Synthesizer, by_group: bool, tuning_as_categories: bool, fade_curve: float
    ):
        parameters = [p for p in synth.parameters if p.kind is not Kind.CARRIED]
        self._identity = tuple(parameters), by_group, tuning_as_categories, fade_curve
        self.sizes = np.array([p.size for p in parameters])
        is_categorical = np.array(
            [p.kind is Kind.CATEGORICAL or (p.tunes and tuning_as_categories) for p in parameters]
        )
        members: dict[object, list[int]] = {}
        for index, parameter in enumerate(parameters):
            members.setdefault(parameter.group if by_group else index, []).append(index)
        signatures = [
            tuple((parameters[i].name, self.sizes[i], is_categorical[i]) for i in token)
            for token in members.values()
        ]
        types = list(dict.fromkeys(signatures))
        self.token_types = np.array([types.index(signature) for signature in signatures])
        self.numerical = np.flatnonzero(~is_categorical)
        self.categorical = [
            np.flatnonzero(is_categorical & (self.sizes == size))
            for size in np.unique(self.sizes[is_categorical])
        ]
        self._fades = np.array([p.fades and fade_curve > 0 for p in parameters])[self.numerical]
        self._curve = fade_curve or 1.0
        tokens = list(members.values())
        self.input_width, self._inputs = self._slots(
            tokens, np.where(is_categorical, self.sizes, 1)
        )
        self.output_width, self._outputs = self._slots(
            tokens, np.where(is_categorical, self.sizes, 3 * COMPONENTS)
        )
        self._unsort = np.argsort(np.concatenate([self.numerical, *self.categorical]))

    # By value, so that networks built alike share their compiled code.
    def __eq__(self, other: object) -> bool:
        return isinstance(other, Tokenizer) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    @staticmethod
    def _slots(tokens: list[list[int]], widths: np.ndarray) -> tuple[int, np.ndarray]:
        """The widest token, and where each parameter starts once tokens are laid end to end."""
        widest = max(int(widths[token].sum()) for token in tokens)
        starts = np.zeros(len(widths), int)
        for number, token in enumerate(tokens):
            starts[token] = number * widest + np.cumsum(widths[token]) - widths[token]
        return widest, starts

    def _spans(self, starts: np.ndarray, members: np.ndarray, width: int) -> np.ndarray:
        return starts[members, None] + np.arange(width)

    def tokenize(self, presets: Int[Array, "batch parameters"]) -> Float[Array, "batch tokens in"]:
        """Numerical values from -1 to 1, and categories as one-hot vectors."""
        whole = presets.astype(int)  # Steering passes floats.
        one_hots = [jax.nn.one_hot(whole[:, m], self.sizes[m[0]]) for m in self.categorical]
        batch, slots = len(presets), len(self.token_types) * self.input_width
        shares = presets[:, self.numerical] / np.maximum(self.sizes[self.numerical] - 1, 1)
        bent = jnp.expm1(self._curve * shares) / np.expm1(self._curve)
        columns = [2 * jnp.where(self._fades, bent, shares) - 1]
        columns += [one_hot.reshape(batch, -1) for one_hot in one_hots]
        places = [self._inputs[self.numerical]]
        places += [self._spans(self._inputs, m, self.sizes[m[0]]).ravel() for m in self.categorical]
        used = np.concatenate(places)
        sources = np.full(slots, len(used))
        sources[used] = np.arange(len(used))
        padded = jnp.concatenate([*columns, jnp.zeros((batch, 1))], 1)
        return _take_columns(padded, sources).reshape(batch, -1, self.input_width)

    def values(self, tokens: Float[Array, "batch tokens in"]) -> Float[Array, "batch parameters"]:
        """The inverse of `tokenize`."""
        flat = tokens.reshape(len(tokens), -1)
        shares = self._unbent(_take_columns(flat, self._inputs[self.numerical])[..., None])[..., 0]
        columns = [shares * (self.sizes[self.numerical] - 1)]
        for members in self.categorical:
            spans = self._spans(self._inputs, members, self.sizes[members[0]])
            one_hots = _take_columns(flat, spans.ravel()).reshape(len(flat), *spans.shape)
            columns.append(one_hots.argmax(-1))
        return jnp.concatenate(columns, 1)[:, self._unsort]

    def _unbent(self, features: Float[Array, "batch numerical n"]) -> Array:
        """From -1 to 1, along the fade curve for levels, to shares of each parameter's range."""
        shares = (1 + features) / 2
        stretched = shares * np.expm1(self._curve)
        unbent = (jnp.log1p(jnp.maximum(stretched, 0)) + jnp.minimum(stretched, 0)) / self._curve
        return jnp.where(self._fades[:, None], unbent, shares)

    def distribution(self, outputs: Float[Array, "batch tokens out"]) -> Distribution:
        flat = outputs.reshape(len(outputs), -1).astype(jnp.float32)
        spans = [self._spans(self._outputs, self.numerical, 3 * COMPONENTS)]
        spans += [self._spans(self._outputs, m, self.sizes[m[0]]) for m in self.categorical]
        taken = _take_columns(flat, np.concatenate([span.ravel() for span in spans]))
        parts = jnp.split(taken, np.cumsum([span.size for span in spans])[:-1], 1)
        mixtures, *logits = (
            part.reshape(len(flat), *span.shape) for part, span in zip(parts, spans, strict=True)
        )
        weights, means, spreads = jnp.split(mixtures, 3, -1)
        shares = self._unbent(means)
        half_range = (self.sizes[self.numerical, None] - 1) / 2
        log_scales = _NARROWEST + jax.nn.softplus(spreads + np.log(half_range + 1) + 1)
        return Distribution(weights, 2 * half_range * shares, log_scales, tuple(logits))

    def nll(self, distribution: Distribution, presets: Array) -> Float[Array, "batch parameters"]:
        terms = [
            losses.discretized_logistic_mixture_nll(
                *distribution[:3], presets[:, self.numerical], self.sizes[self.numerical]
            )
        ]
        for members, logits in zip(self.categorical, distribution.logits, strict=True):
            is_right = jax.nn.one_hot(presets[:, members], logits.shape[-1])
            terms.append(-(is_right * jax.nn.log_softmax(logits)).sum(-1))
        return jnp.concatenate(terms, 1)[:, self._unsort]

    def mean(self, distribution: Distribution) -> Float[Array, "batch parameters"]:
        """Each parameter's expected value, which has a gradient. Categories count as numbers."""
        means = [(jax.nn.softmax(distribution.mixture_logits) * distribution.means).sum(-1)]
        means += [jax.nn.softmax(each) @ np.arange(each.shape[-1]) for each in distribution.logits]
        return jnp.concatenate(means, -1)[..., self._unsort]

    def heaviest(self, distribution: Distribution) -> Int[Array, "batch parameters"]:
        """Nearly the mode, at a hundredth of its cost: the mean of each mixture's main part."""
        main = distribution.mixture_logits.argmax(-1)[..., None]
        means = jnp.take_along_axis(distribution.means, main, -1)[..., 0]
        best = [jnp.rint(means).clip(0, self.sizes[self.numerical] - 1).astype(int)]
        best += [logits.argmax(-1) for logits in distribution.logits]
        return jnp.concatenate(best, 1)[:, self._unsort]

    def mode(self, distribution: Distribution) -> Int[Array, "batch parameters"]:
        """The most probable value of each parameter."""
        sizes = self.sizes[self.numerical]
        values = np.minimum(np.arange(sizes.max())[:, None, None], sizes - 1)
        nll = losses.discretized_logistic_mixture_nll(*distribution[:3], values, sizes)
        best = [nll.argmin(0), *(logits.argmax(-1) for logits in distribution.logits)]
        return jnp.concatenate(best, 1)[:, self._unsort]


class TokenDense(nn.Module):
    """A module with linear maps that have weights for each type of token."""

    tokenizer: Tokenizer

    @nn.nowrap
    def dense_by_type(
        self, name: str, tokens: Array, features: int, scale: float, dtype: DTypeLike
    ) -> Array:
        """Each token has its own bias. `scale` is the spread of the first weights."""
        types = self.tokenizer.token_types
        shape = (types.max() + 1, tokens.shape[-1], features)
        kernel = self.param(f"{name}_kernel", nn.initializers.normal(scale), shape)[types]
        bias = self.param(f"{name}_bias", nn.initializers.zeros, (len(types), features))
        products = jnp.einsum("btf,tfw->btw", tokens.astype(dtype), kernel.astype(dtype))
        return products + bias.astype(dtype)


def _take_columns(matrix: Array, columns: np.ndarray) -> Array:
    """`matrix[:, columns]` by whole rows, which CPUs copy far faster, most of all in reverse."""
    return jnp.take(matrix.T, columns, 0, mode="clip").T
