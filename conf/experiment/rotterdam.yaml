# @package _global_
# Hormonal therapy in node-positive breast cancer, not randomised.
defaults:
  - override /data: rotterdam

horizons: [5]
