defaults:
  - shared
  - _self_
  - data: file
  - trainer: auto
  - experiment: null

horizons: null  # in the units of the time column, such as [2, 5]
estimands: null  # null is every total effect
cut: aipcw
learner: r
head: stack
propensity: null  # null learns it; or a number or a column, for a trial
intervals: false
seed: 0
compare: []  # learners to set side by side, on the same nuisances

data:
  time: null  # null is the column "time"
  event: event
  treatment: treatment
  covariates: null  # null is every other column
  categorical: []  # covariates whose numbers are codes
  id: null
  censored: null
  treated: null
  weights: null
  clusters: null
  drop_invalid: false
  time_unit: null

logger: csv
output_dir: outputs/${now:%Y-%m-%d_%H-%M-%S}
overwrite: false

hydra:
  job:
    name: train
  help:
    header: |
      Fit a cohort; write its effects, a report and a checkpoint.

        cutorch train experiment=competing_risks
        cutorch train data=file data.path=F data.time=T data.event=E data.treatment=A horizons=[2,5] output_dir=OUT
