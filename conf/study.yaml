defaults:
  - shared
  - _self_
  - trainer: auto

settings: [xu1, xu2, xu3, xu4]
replicates: 20
n: null  # null is each setting's published size
estimands: null  # null is each setting's headline: rmst, or rmtl_1 with competing risks
cuts: [aipcw]
learners: [plugin, s, t, mt, x, ra, iptw, aiptw, if, mc, mcea, u, r, causal_forest]
head: [constant, linear, neural, boosted]  # without the plug-in, which would make all learners alike
data:
  accept: null  # keys of serious findings that you have looked into

# This job runs every shards-th replicate, starting from shard.
shards: 1
shard: 0
output_dir: outputs/study

hydra:
  job:
    name: study
  sweep:
    subdir: .
  help:
    header: |
      The paper's simulation study. Run it again to pick up where it was stopped.

        cutorch study replicates=20 output_dir=OUT
