source: colon
time_unit: years
