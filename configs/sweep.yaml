# For scripts/train.py. Each job's run folder is Hydra's output folder.
defaults:
  - train
  - _self_

trees: ???  # a path, or a list of paths
read: {}  # options of fh.read, such as +read.outgroup=UCA
resume: false

hydra:
  job:
    chdir: false
  run:
    dir: runs/${model.name}-seed${seed}
  sweep:
    dir: runs/sweep
    subdir: ${hydra.job.num}
