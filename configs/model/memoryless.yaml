name: memoryless
lengths: auto
