source: cibmtr
path: null
id: patient
censored: [censored]
treated: reduced intensity
drop_invalid: true  # about 1% have no outcome
time_unit: years
covariates:
  [drsex, disease, distatus, amstatprgp, kps, wbcdxgp, atggrp, gvhdgpf, drcmvprf, donorgp_final, agegpff, graftype,
   high_risk]
