source: gbsg
time_unit: years
