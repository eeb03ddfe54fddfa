source: simulation
name: xu3
seed: ${seed}
n: null  # null is the published size
