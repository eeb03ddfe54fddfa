# @package _global_
# The paper's Setting 3: two causes, with total and separable effects beside the truth.
defaults:
  - override /data: simulation

horizons: [4]
estimands:
  [survival, rmst, cif_1, rmtl_1, cif_2, rmtl_2, cif_1_direct, cif_1_indirect, rmtl_1_direct, rmtl_1_indirect]
