# @package _global_
# The paper's Setting 1: one cause, beside the truth.
defaults:
  - override /data: one_cause

horizons: [4]
