# Every GPU of one machine.
defaults:
  - default

accelerator: gpu
devices: -1
strategy: ddp
