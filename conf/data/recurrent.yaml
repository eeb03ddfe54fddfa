defaults:
  - simulation
  - _self_

name: recurrent
