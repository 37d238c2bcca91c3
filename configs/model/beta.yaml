name: beta
alpha: 1.0  # starting values; training keeps their sum
beta: 1.0
