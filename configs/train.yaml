# Override anything from the command line: `model=table`, `optimizer.learning_rate=0.001`.
defaults:
  - model: neighbor
  - data: default
  - optimizer: adamw
  - trainer: default
  - logger: none
  - _self_

seed: 0
