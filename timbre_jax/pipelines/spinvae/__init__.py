"""SPINVAE-2 (Le Vaillant and Dutoit 2024): morphs between synthesizer presets."""
