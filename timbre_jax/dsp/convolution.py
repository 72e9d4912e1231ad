"""One-dimensional convolution. On CPUs, XLA runs it faster as matrix products."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

Signal = Float[Array, "batch time channels"]
Kernel = Float[Array, "taps channels filters"]
_BLOCK = 16  # Outputs of one Fourier transform.


def strided_convolution(signal: Signal, kernel: Kernel, stride: int) -> Signal:
    """Cross-correlates, with `taps // 2` zeros on each side, as PyTorch's `Conv1d` does."""
    taps, channels, _ = kernel.shape
    is_large = 4 * stride < taps <= _BLOCK and channels >= 16 and signal.dtype == jnp.float32
    on_cpu = functools.partial(_by_transforms if is_large else _by_patches, stride=stride)
    elsewhere = functools.partial(_by_xla, stride=stride)
    # A TPU is slow to compile the convolution of a long signal with few channels.
    on_tpu = functools.partial(_by_patches if taps * channels <= 256 else _by_xla, stride=stride)
    return jax.lax.platform_dependent(
        signal, kernel.astype(signal.dtype), cpu=on_cpu, tpu=on_tpu, default=elsewhere
    )


def _by_xla(signal: Signal, kernel: Kernel, stride: int) -> Signal:
    padding, layout = [(len(kernel) // 2,) * 2], ("NWC", "WIO", "NWC")
    return jax.lax.conv_general_dilated(
        signal, kernel, (stride,), padding, dimension_numbers=layout
    )


def _phases(signal: Signal, taps: int, stride: int, count: int) -> Signal:
    """`count` rows of `stride` samples each, over which the convolution has a stride of 1."""
    after = count * stride - signal.shape[1] - taps // 2
    return jnp.pad(signal, ((0, 0), (taps // 2, after), (0, 0))).reshape(len(signal), count, -1)


def _by_patches(signal: Signal, kernel: Kernel, stride: int) -> Signal:
    taps, channels, filters = kernel.shape
    count, groups = -(-signal.shape[1] // stride), -(-taps // stride)
    rows = _phases(signal, taps, stride, count + groups - 1)
    patches = jnp.concatenate([rows[:, i : i + count] for i in range(groups)], -1)
    flat = patches[..., : taps * channels].reshape(-1, taps * channels)
    return (flat @ kernel.reshape(-1, filters)).reshape(len(signal), count, filters)


def _by_transforms(signal: Signal, kernel: Kernel, stride: int) -> Signal:
    """Overlap-save, which needs a third of the products and no copy of the signal for each tap."""
    taps, _, filters = kernel.shape
    count, groups = -(-signal.shape[1] // stride), -(-taps // stride)
    blocks = -(-count // _BLOCK)
    rows = _phases(signal, taps, stride, (blocks + 1) * _BLOCK)
    rows = jnp.moveaxis(rows.reshape(len(signal), blocks + 1, _BLOCK, -1), 2, 0)
    overlapping = jnp.concatenate([rows[:, :, :-1], rows[: groups - 1, :, 1:]])
    of_signal, of_kernel, back = _transforms(groups)
    spectra = (of_signal @ overlapping.reshape(len(overlapping), -1)).reshape(
        len(of_signal), -1, rows.shape[-1]
    )
    grouped = jnp.pad(kernel, ((0, groups * stride - taps), (0, 0), (0, 0))).reshape(groups, -1)
    products = spectra @ (of_kernel @ grouped).reshape(len(of_kernel), -1, filters)
    outputs = (back @ products.reshape(len(products), -1)).reshape(
        _BLOCK, len(signal), blocks, filters
    )
    return jnp.moveaxis(outputs, 0, 2).reshape(len(signal), -1, filters)[:, :count]


@functools.cache
def _transforms(taps: int) -> list[np.ndarray]:
    """Real matrices for which `back @ ((of_signal @ x) * (of_kernel @ k))` correlates a block.

    They are a DFT and its inverse, with each complex product done in three real ones.
    """
    size = _BLOCK + taps - 1
    x = np.fft.rfft(np.eye(size), axis=0)
    k = x[:, :taps].conj()
    real, imaginary = (np.fft.irfft(unit * np.eye(len(x)), size, 0)[:_BLOCK] for unit in (1, 1j))
    of_signal = np.vstack([x.real + x.imag, x.real, x.imag])
    of_kernel = np.vstack([k.real, k.imag - k.real, k.real + k.imag])
    back = np.hstack([real + imaginary, imaginary, -real])
    is_used = (abs(of_signal).max(1) > 1e-9) & (abs(back).max(0) > 1e-9)
    return [
        m.astype(np.float32) for m in (of_signal[is_used], of_kernel[is_used], back[:, is_used])
    ]
