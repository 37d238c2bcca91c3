# Under srun, with one task for each GPU. The counts come from the job.
defaults:
  - default

accelerator: gpu
devices: ${oc.decode:${oc.env:SLURM_NTASKS_PER_NODE,1}}
num_nodes: ${oc.decode:${oc.env:SLURM_NNODES,1}}
strategy: ddp
