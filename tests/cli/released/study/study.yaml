head: linear
hazards:
  name: mt
  steps: 20
crossfit:
  folds: 2
  repeats: 1
  arm_means: hazards
numerics:
  steps: 128
  censoring_floor: 0.05
  survival_floor: 0.01
  propensity_clip: 0.01
  add_up: true
trainer:
  accelerator: auto
  devices: 1
  num_nodes: 1
  strategy: auto
  precision: 32-true
output_dir: study
settings:
- xu1
replicates: 1
n: 200
estimands: null
cuts:
- aipcw
learners:
- r
shards: 1
version: 0.1.0
