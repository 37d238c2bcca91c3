# One GPU, and an error if there is none.
defaults:
  - default

accelerator: gpu
