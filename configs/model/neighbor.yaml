name: neighbor
hidden: 16  # fits a hundred trees as well as 64, and is several times faster
position: true  # also show the network i, j and the leaf count
offset: true  # add the top-down logit
