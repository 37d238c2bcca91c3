name: phylogram
hidden: 16
lengths: auto  # whole for mutation counts, or continuous; auto: as the trees have them
