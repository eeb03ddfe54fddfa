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
propensity: null  # null learns it; for a trial a number, a column, or these by arm: {A: 0.25, B: 0.75}
intervals: false  # true gives them to pycox's or your own hazards too
modifiers: null  # null gives effects as a function of every covariate
encoders: null  # by column: text, image, vector or records, as in encoders.note=text
seed: 0
compare: []  # learners to set side by side, on the same nuisances

data:
  time: null  # null is the column "time"
  event: event
  treatment: treatment
  covariates: null  # null is every other column
  exclude: null
  categorical: []  # covariates whose numbers are codes
  id: null
  censored: null
  treated: null
  weights: null
  clusters: null
  strata: null  # sites, trials or strata of randomisation
  drop_invalid: false
  time_unit: null
  missing: null  # codes: a list for all covariates, or lists by column
  incomplete: null  # impute or unmeasured, where a confounder is often missing
  desirable: null  # the causes that are good news; true for all
  accept: null  # keys of serious findings that you have looked into
  arms: null  # those to compare, the reference first
  entry: null
  landmark: null
  recurrences: null  # a file of recurrent events, by id and time
  history: null  # a file of visits
  deviation: null
  treatment_time: null  # in place of treatment: when each row began it, or empty
  grace: null  # with it, starting by this time is compared with never starting
  records: null  # a file of dated codes from before baseline

report:
  outcome: null  # the event's name
  primary: null  # the planned effect, such as rmst_t5
  subgroups: null  # the planned columns
  export: false
  labels: null  # printed names, such as {age: Age, sex: [Sex, {0: female, 1: male}]}
  docx: false  # write report.docx too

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

      `cutorch check` takes the same settings, needs no horizons, and finds the data's problems without training.
