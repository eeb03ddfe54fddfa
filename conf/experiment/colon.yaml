# @package _global_
# A randomised trial of adjuvant chemotherapy for colon cancer.
defaults:
  - override /data: colon

horizons: [5]
