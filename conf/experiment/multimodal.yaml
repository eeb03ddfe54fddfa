# @package _global_
# Notes and scans, beside the truth.
defaults:
  - override /data: multimodal

horizons: [4]
