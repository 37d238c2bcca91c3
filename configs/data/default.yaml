validation_share: 0.15  # of the trees: at least one, at most 2,000
validation_leaves: 3000  # a smaller validation set is drawn up to 16 times to reach this, which steadies its loss
batch_leaves: null  # leaves a step, over all processes; null: from 512 to 8,192 by the size of the set, and up to 4 times that on a GPU
grafting: null  # share of branches swapped between trees in a warm-up; null: only for history, on small sets with many ties
workers: null  # processes that prepare batches ahead, which changes no result; null: 0 on a CPU, up to 4 for a GPU
