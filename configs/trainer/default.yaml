patience: null  # epochs without a better validation loss; null: 1,000 steps (phylogram: 200), and at least 5 epochs
# The rest goes to Lightning's Trainer. Add others with a plus: +trainer.max_time=00:01:00:00
max_epochs: 10000
accelerator: auto  # a CUDA GPU if one works, otherwise the CPU
devices: 1
num_nodes: 1
strategy: auto
precision: 32-true
gradient_clip_val: 1.0
