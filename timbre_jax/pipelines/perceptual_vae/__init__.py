"""A perceptually regularized VAE (Roche et al. 2021): edits sounds by listeners' words."""
