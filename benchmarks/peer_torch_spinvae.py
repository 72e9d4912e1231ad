"""SPINVAE-2 from stock PyTorch layers, with the same shapes as ours."""

import math

import torch
from torch import nn
from torch.nn import functional


class SpinVAE(nn.Module):
    def __init__(self, config, tokenizer, mel_shape):
        super().__init__()
        self.config, self.tokenizer, model = config, tokenizer, config.model
        width, count = model.width, len(tokenizer.sizes)
        layer = dict(d_model=width, nhead=model.heads, dim_feedforward=model.hidden_width)
        layer |= dict(dropout=0.0, batch_first=True, norm_first=True)
        self.embedding = nn.Embedding(int(tokenizer.sizes.sum()), width)
        self.offsets = torch.tensor(tokenizer.sizes.cumsum() - tokenizer.sizes)
        self.latent_tokens = nn.Parameter(torch.randn(2 * model.latent_size // width, width))
        self.queries = nn.Parameter(torch.randn(count, width))
        self.encoder = nn.Sequential(
            *(nn.TransformerEncoderLayer(**layer) for _ in range(model.layers))
        )
        self.decoder = nn.TransformerDecoder(
            nn.TransformerDecoderLayer(**layer),
            model.decoder_layers or model.layers,
            nn.LayerNorm(width),
        )
        self.memory = nn.Sequential(
            nn.Linear(model.latent_size, model.hidden_width),
            nn.ReLU(),
            nn.Linear(model.hidden_width, model.latent_size),
        )
        self.readout = nn.Sequential(nn.LayerNorm(width), nn.Linear(width, width))
        self.heads = nn.Linear(width, tokenizer.output_width)
        channels = [model.latent_size // 4]
        halvings = range(math.ceil(math.log2(max(mel_shape) - 1)) - 1, -1, -1)
        channels += [min(model.audio_channels * 2**left, 512) for left in halvings]
        self.activations = nn.ModuleList(
            nn.Sequential(nn.BatchNorm2d(count), nn.SiLU()) for count in channels[1:]
        )
        self.upsampling = nn.ModuleList(
            nn.ConvTranspose2d(before, after, 4, 2, 1)
            for before, after in zip(channels, channels[1:], strict=False)
        )
        self.to_mel = nn.Conv2d(channels[-1], 1, 1)

    def forward(self, presets, timbre, mel):
        batch, loss = len(presets), self.config.loss
        tokens = torch.cat(
            [self.latent_tokens.expand(batch, -1, -1), self.embedding(presets + self.offsets)], 1
        )
        codes = self.readout(self.encoder(tokens)[:, : len(self.latent_tokens)])
        mean, log_variance = codes.reshape(batch, -1).chunk(2, 1)
        latent = mean + torch.exp(log_variance / 2) * torch.randn_like(mean)
        memory = torch.cat([latent, latent + self.memory(latent)], 1)
        memory = memory.reshape(batch, -1, self.queries.shape[1])
        outputs = self.heads(self.decoder(self.queries.expand(batch, -1, -1), memory))
        kl = (0.5 * (mean**2 + log_variance.exp() - log_variance - 1)).clamp(min=loss.free_bits)
        targets = timbre.repeat_interleave(loss.dims_per_attribute, 1)
        tied = mean[:, : targets.shape[1]]
        order = torch.tanh(loss.delta * (tied - tied[:, None])) - torch.sign(
            targets - targets[:, None]
        )
        audio = 0.5 * functional.mse_loss(self.decode_audio(latent, mel.shape), mel)
        regularization = loss.beta * kl.sum(1).mean() + loss.gamma * order.abs().mean((0, 1)).sum()
        return loss.preset_weight * self.preset_loss(outputs, presets) + audio + regularization

    def decode_audio(self, latent, shape):
        image = self.upsampling[0](latent.reshape(len(latent), -1, 2, 2))[..., :-1, :-1]
        for layer, activation in zip(self.upsampling[1:], self.activations, strict=False):
            skip = functional.interpolate(image[:, : layer.out_channels], scale_factor=2)
            image = (skip + layer(activation(image)))[..., :-1, :-1]
        return self.to_mel(self.activations[-1](image))[:, 0, : shape[1], : shape[2]]

    def preset_loss(self, outputs, presets):
        numerical = self.tokenizer.numerical
        logits, means, log_scales = outputs[:, numerical, :9].chunk(3, -1)
        values = presets[:, numerical, None]
        upper, lower = (
            torch.sigmoid((values + side - means) / log_scales.exp()) for side in (0.5, -0.5)
        )
        total = -torch.log((logits.softmax(-1) * (upper - lower)).sum(-1) + 1e-9).sum()
        for members in self.tokenizer.categorical:
            scores = outputs[:, members, : self.tokenizer.sizes[members[0]]].transpose(1, 2)
            total = total + functional.cross_entropy(scores, presets[:, members], reduction="sum")
        return total / presets.numel()
