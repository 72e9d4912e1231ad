"""Many runs of one config, on this machine or on Slurm, and their ranking."""
