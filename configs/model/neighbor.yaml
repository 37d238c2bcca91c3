name: neighbor
hidden: 64
position: true  # also show the network i, j and the leaf count
offset: true  # add the top-down logit
