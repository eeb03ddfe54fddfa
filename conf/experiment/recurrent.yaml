# @package _global_
# Admissions that recur until death, beside the truth.
defaults:
  - override /data: simulation

data:
  name: recurrent

horizons: [3]
report:
  outcome: admissions
