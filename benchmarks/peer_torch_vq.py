"""The VQ timbre model at the paper's size from stock PyTorch layers, with our shapes and losses."""

import torch
from torch import nn
from torch.nn import functional


def stack(sizes):
    pairs = zip(sizes, sizes[1:], strict=False)
    return nn.Sequential(*(m for pair in pairs for m in (nn.Linear(*pair), nn.LeakyReLU(0.2))))


class VQTimbre(nn.Module):
    def __init__(self, config, distance):
        super().__init__()
        self.config, model = config, config.model
        channels, self.size, self.hop = (1, *model.channels), config.data.window, config.data.hop
        pairs = zip(channels, channels[1:], strict=False)
        layers = [m for pair in pairs for m in (nn.Conv1d(*pair, 13, 2, 6), nn.LeakyReLU(0.2))]
        self.encoder = nn.Sequential(*layers, nn.Flatten())
        flat = channels[-1] * self.size // 2 ** len(model.channels)
        self.latent = nn.Linear(flat, model.code_size)
        self.gain = nn.Sequential(stack([flat, model.code_size]), nn.Linear(model.code_size, 1))
        self.codebook = nn.Embedding(model.codebook_size, model.code_size)
        self.before = stack([model.code_size] + [model.width] * model.layers)
        self.gru = nn.GRU(model.width, model.width, batch_first=True)
        self.after = stack([model.width] * (model.layers + 1))
        self.filter = nn.Linear(model.width, self.size + 2)
        self.window = torch.hann_window(self.size)
        self.distance = [
            [
                torch.tensor(layer["kernel"].T.copy()),
                *(torch.tensor(layer[n]) for n in ("bias", "importance")),
            ]
            for layer in distance.values()
        ]

    def forward(self, audio):
        margin, weights = (self.size - self.hop) // 2, self.config.loss
        padded = functional.pad(audio, (margin, margin))
        frames = padded.unfold(1, self.size, self.hop) * self.window
        hidden = self.encoder(frames.reshape(-1, 1, self.size)).reshape(*frames.shape[:2], -1)
        latents, gain = self.latent(hidden), functional.softplus(self.gain(hidden))
        codes = self.codebook(
            torch.cdist(latents.detach(), self.codebook.weight.detach()).argmin(-1)
        )
        quantization = functional.mse_loss(codes, latents.detach())
        quantization = quantization + weights.commitment_weight * functional.mse_loss(
            latents, codes.detach()
        )
        hidden = self.gru(self.before(latents + (codes - latents).detach()))[0]
        real, imaginary = (gain * self.filter(self.after(hidden)).sigmoid().log1p()).chunk(2, -1)
        noise = torch.fft.rfft(
            (2 * torch.rand_like(padded) - 1).unfold(1, self.size, self.hop) * self.window
        )
        played = (
            torch.fft.irfft(torch.complex(real * noise.real, imaginary * noise.imag)) * self.window
        )
        output = functional.fold(
            played.mT, (1, padded.shape[1]), (1, self.size), stride=(1, self.hop)
        )
        output = output[:, 0, 0, margin:-margin] / 1.5
        return (
            self.spectrogram(audio, output)
            + weights.deep_feature_weight * self.deep(audio, output)
            + quantization
        )

    def spectrogram(self, *pair):
        total = 0
        for size in (128, 256, 512, 1024, 2048):
            window = torch.hann_window(size)
            a, b = (
                torch.stft(x, size, size // 4, window=window, return_complex=True).abs()
                for x in pair
            )
            total = total + functional.l1_loss(a, b)
        return total

    def deep(self, *pair):
        pair, total = [x[:, None] for x in pair], 0
        for number, (kernel, bias, importance) in enumerate(self.distance, 1):
            stride = 1 if number == len(self.distance) else 2
            pair = [
                functional.leaky_relu(functional.conv1d(x, kernel, bias, stride, 1)) for x in pair
            ]
            total = total + ((pair[0] - pair[1]) * importance[:, None]).abs().mean()
        return total
