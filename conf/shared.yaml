# What `train` and `study` have in common.
defaults:
  - _self_
  - override hydra/hydra_logging: none
  - override hydra/job_logging: none

hazards: mt

crossfit:
  folds: 5
  repeats: null  # null is up to five, more for fewer rows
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

# Hydra writes nothing of its own, so that a refused run leaves nothing behind.
hydra:
  output_subdir: null
  run:
    dir: .
  sweep:
    dir: ${output_dir}
  help:
    footer: |
      --cfg job prints the settings that a command would use. -m runs a sweep: -m seed=0,1,2.
