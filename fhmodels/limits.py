"""The largest sizes that a user can ask for. Past them a job could not finish, so it is refused at once."""

MAX_LEAVES = 1_000_000  # of a tree that is sampled or listed
MAX_COUNTED_LEAVES = 5_000  # the exact count of shapes then takes minutes
MAX_TREES = 10**10  # sampled or listed by one command
MAX_DRAWS = 1_000_000
MAX_WIDTH = 16_384  # of a network's layer or state
MAX_TABLE_LEAVES = 20_000  # the table then holds 6 GB
MAX_SEED = 2**64 - 1  # the largest that torch takes
