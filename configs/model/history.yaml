name: history
hidden: 32  # of the network that picks parents; the one for the diagonal has twice as many
state: 16  # size of the recurrent state
