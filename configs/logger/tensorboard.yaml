# Watch it with `tensorboard --logdir RUN`. Needs the extra of that name.
name: tensorboard
