# One CUDA GPU, and an error if none works.
defaults:
  - default

accelerator: gpu
