"""The loss of Bitton et al. (Eq. 10), and the term that designs which decode levels add to it."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from timbre_jax import losses
from timbre_jax.dsp import stft
from timbre_jax.engine.plan import Batch, Losses, Metrics, Outputs, Params, weighted_losses
from timbre_jax.layers.variables import STATISTICS, bind, statistics

from ..signal import analysis
from ..signal.analysis import BANDS, HARMONICS
from .vqvae import VQVAE, Controls, PerFrame, Pitch


@dataclasses.dataclass(frozen=True)
class Objective:
    """Eq. 10. The network's weights are `params["network"]`, beside the codes' statistics.

    Attributes:
        distance: The weights of the deep feature distance (Eq. 8).
        hellinger_weight: Of a term that the paper lacks, without which high notes stay silent.
    """

    network: VQVAE
    spectrogram_weight: float
    deep_feature_weight: float
    latent_weight: float
    commitment_weight: float
    distance: losses.waveforms.DistanceWeights
    hellinger_weight: float = dataclasses.field(default=0.0, kw_only=True)

    @property
    def weights(self) -> dict[str, float]:
        return {
            "latent": self.latent_weight,
            "spectrogram": self.spectrogram_weight,
            "hellinger": self.hellinger_weight,
            "deep_feature": self.deep_feature_weight,
        }

    def loss(self, params: Params, batch: Batch, key: jax.Array, step: Array) -> Losses:
        batch, network = self.augmented(batch, key), bind(self.network, params["network"], key)
        terms, outputs = self.terms(network, batch, self.inputs(batch, key), key)
        if size := self.network.codebook_size:
            # Counted in floats, which devices exchange together with the gradients.
            indices = outputs["indices"].ravel()
            shares = jnp.bincount(indices, jnp.ones(indices.size), length=size) / indices.size
            terms["perplexity"] = jnp.exp(jax.scipy.special.entr(shares).sum())
        outputs[STATISTICS] = {"network": statistics(network)}
        outputs["numbers"] = outputs["indices"]  # Users' loss terms may know them by this name.
        return weighted_losses(terms, self.weights, outputs)

    def score(self, params: Params, batch: Batch) -> Metrics:
        network = bind(self.network, params["network"])
        terms = self.terms(network, batch, self.inputs(batch), jax.random.key(0))[0]
        return terms | {
            "loss": jnp.stack([self.weights[name] * x for name, x in terms.items()]).sum(0)
        }

    def terms(
        self, network: VQVAE, batch: Batch, inputs: Array, key: jax.Array
    ) -> tuple[Metrics, Outputs]:
        """Each example's terms."""
        latents, gain = network.encode(inputs)
        codes, indices = network.quantize(latents)
        passed = losses.straight_through(latents, codes)
        pitch = Pitch(batch.get("f0_hz", 0.0), batch.get("voicing", 0.0))
        controls = network.decode(passed, pitch.f0_hz, pitch.voicing)
        target = batch["audio"]
        audio = self._play(controls, gain * batch.get("rms", 1), pitch, target.shape[-1], key)
        terms = {}
        if network.codebook_size:  # Eq. 4 and 5
            commitment = self.commitment_weight * losses.commitment_loss(latents, codes)
            terms["latent"] = self.per_example(losses.codebook_loss(latents, codes) + commitment)
        if self.spectrogram_weight:
            terms["spectrogram"] = losses.multiscale_spectrogram_loss(target, audio)
        if self.hellinger_weight:
            terms["hellinger"] = losses.multiscale_hellinger_loss(target, audio)
        if self.deep_feature_weight:
            terms["deep_feature"] = losses.deep_feature_distance(
                self.distance, target, audio, network.decoder.dtype
            )
        outputs = {"latent": latents, "codes": passed, "indices": indices, "decoded": controls}
        return terms, outputs | {"audio": audio}

    def inputs(self, batch: Batch, key: jax.Array | None = None) -> Array:
        """What the encoder takes. There is a key while training."""
        framing = self.network.framing
        return stft.centred_frames(batch["audio"], framing.window, framing.hop)

    def augmented(self, batch: Batch, key: jax.Array) -> Batch:
        return batch

    def per_example(self, squared_distances: PerFrame) -> Array:
        """A mean over frames and latent dimensions."""
        return squared_distances.mean(1) / self.network.code_size

    def _play(
        self, controls: Controls, gain: PerFrame, pitch: Pitch, samples: int, key: Array
    ) -> Array:
        framing = self.network.grains
        shape = len(gain), samples + framing.window - framing.hop
        noise = jax.random.uniform(key, shape, minval=-1)
        played = self.network.synthesize(controls, gain, noise, pitch)
        return played[:, stft.margin(framing.window, framing.hop) :][:, :samples]


@dataclasses.dataclass(frozen=True)
class LevelsObjective(Objective):
    """Adds the error of the decoded levels, in tens of dB, which needs no synthesis."""

    levels_weight: float
    noise_weight: float
    harmonics_weight: float

    @property
    def weights(self) -> dict[str, float]:
        return super().weights | {"levels": self.levels_weight}

    def terms(
        self, network: VQVAE, batch: Batch, inputs: Array, key: jax.Array
    ) -> tuple[Metrics, Outputs]:
        terms, outputs = super().terms(network, batch, inputs, key)
        if self.levels_weight:
            weights, errors = self.audibility(batch), self.errors_db(outputs["decoded"], batch)
            terms["levels"] = (weights * errors).sum((1, 2)) / weights.sum((1, 2)) / 10
        return terms, outputs

    def errors_db(self, decoded: Controls, batch: Batch) -> Array:
        return abs(decoded - batch["levels"])

    def audibility(self, batch: Batch) -> Array:
        """Each level's weight. Low harmonics are heard most."""
        is_played = analysis.harmonic_hz(batch["f0_hz"]) < self.network.framing.sample_rate / 2
        by_rank = self.harmonics_weight / np.sqrt(np.arange(1, HARMONICS + 1, dtype=np.float32))
        harmonic = is_played * batch["voicing"][..., None] * by_rank
        return jnp.pad(harmonic, ((0, 0), (0, 0), (BANDS, 0)), constant_values=self.noise_weight)

    def per_example(self, squared_distances: PerFrame) -> Array:
        """Latent vectors have length 1, whatever their size."""
        return squared_distances.mean(1)
