def ranked_surprises(model, trees):
    return model.surprises(trees, trees.parents.new_zeros(0, dtype=model.dtype))


def tied_surprises(model, trees, uniform):
    return model.surprises(trees, uniform)
