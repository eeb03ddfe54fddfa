# @package _global_
# The paper's application: reduced-intensity against myeloablative conditioning. Needs data.path.
defaults:
  - override /data: cibmtr

horizons: [4]
estimands: [rmst, rmtl_relapse, rmtl_relapse_direct, rmtl_relapse_indirect]
head: [constant, linear, neural, boosted]  # without the plug-in, which would make all learners alike
compare: [plugin, s, t, mt, x, ra, iptw, aiptw, mc, mcea, u, r]
