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
output_dir: sweep/1
data:
  source: simulation
  time: null
  event: event
  treatment: treatment
  covariates: null
  categorical: []
  id: null
  censored: null
  treated: null
  weights: null
  clusters: null
  drop_invalid: false
  time_unit: null
  path: null
  start: null
  end: null
  dayfirst: null
  encoding: null
  separator: null
  decimal: null
  sheet: null
  header_row: null
  value_labels: null
  name: xu1
  seed: 0
  n: 200
  node_positive: null
horizons:
- 4.0
estimands:
- rmst
cut: aipcw
learner: t
propensity: null
intervals: false
seed: 0
compare: []
logger: null
overwrite: false
