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
output_dir: run
data:
  source: file
  time: null
  event: event
  treatment: treatment
  covariates: null
  categorical:
  - x4
  id: patient
  censored: null
  treated: null
  weights: null
  clusters: null
  drop_invalid: false
  time_unit: null
  path: cohort.csv
  start: null
  end: null
  dayfirst: null
  encoding: null
  separator: null
  decimal: null
  sheet: null
  header_row: null
  value_labels: null
  name: null
  seed: null
  n: null
  node_positive: null
horizons:
- 2.0
estimands:
- rmst
cut: aipcw
learner: r
propensity: null
intervals: false
seed: 0
compare: []
logger: null
overwrite: false
