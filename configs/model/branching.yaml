name: branching
lengths: auto
