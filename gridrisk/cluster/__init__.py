"""Where workers run: on this machine, at a scheduler's address, or through SSH, SLURM, PBS or Kubernetes."""
