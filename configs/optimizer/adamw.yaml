method: null  # null: lbfgs for phylogram and neighbor on a small set, unless you set another key of the training; otherwise adamw
learning_rate: null  # null: the model's own default
weight_decay: null  # likewise
averaging: 0.998  # decay of the running mean of the weights, which is what is validated and saved
fine_tuning_epochs: null  # with --from: epochs before half as many on all the trees; null: the model's default; 0: early stopping
