"""Maximum-likelihood training. Only this package imports Lightning or Hydra."""
