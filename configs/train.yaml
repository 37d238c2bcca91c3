# Override anything from the command line: `model=table`, `optimizer.learning_rate=0.001`.
defaults:
  - model: phylogram  # If you name no model and the trees are ultrametric, it is the isochronous neighbor.
  - data: default
  - optimizer: adamw
  - trainer: default
  - logger: none
  - _self_

seed: 0
