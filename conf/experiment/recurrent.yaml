# @package _global_
# Admissions that recur until death, beside the truth.
defaults:
  - override /data: recurrent

horizons: [3]
report:
  outcome: admissions
