name: history
hidden: 64
state: 32  # size of the recurrent state
