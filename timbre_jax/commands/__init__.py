"""What commands are made of: shared flags, inputs and outputs. Nothing here imports JAX early."""
