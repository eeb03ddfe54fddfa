# @package _global_
# A note and a scan, in which alone the confounder and the modifier stand.
data:
  source: simulation
  name: multimodal
  seed: ${seed}
  n: null

encoders:
  note: text
  scan: image
