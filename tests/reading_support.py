"""What the tests of reading share."""


def outline(phylograms):
    """All that reading keeps of each tree below its root, in a form that can be compared."""
    return [(shape.parents.tolist(), shape.depths[shape.levels].tolist()) for shape in phylograms._shapes]


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return folder
