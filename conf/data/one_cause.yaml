defaults:
  - simulation
  - _self_

name: xu1
