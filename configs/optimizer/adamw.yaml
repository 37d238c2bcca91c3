learning_rate: null  # null: the model's own default
weight_decay: 0.0
averaging: 0.99  # decay of the running mean of the weights, which is what is validated and saved
