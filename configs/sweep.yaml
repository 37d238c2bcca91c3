# For scripts/train.py. Each job's run folder is Hydra's output folder.
defaults:
  - train
  - _self_

trees: ???  # a path, or a list of paths
read: {}  # options of fh.read, such as +read.outgroup=UCA
block: null  # the column of the subjects, or none; null: a column such as subject_id, donor or mouse
resume: false

hydra:
  output_subdir: null  # A job writes .hydra itself, once it knows that the folder is its own.
  callbacks:
    earlier_sweep:
      _target_: fhmodels.training.runs.sweeps.EarlierSweep
  job:
    chdir: false
  run:
    dir: runs/${model.name}-seed${seed}
  sweep:
    dir: runs/sweep
    subdir: ${hydra.job.num}
