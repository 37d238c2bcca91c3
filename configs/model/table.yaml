name: table
max_leaves: null  # null: the largest training tree, but at most 200
offset: false  # add the top-down logit
shrinkage: 0.3  # precision of the normal prior around the shared logit
