source: rotterdam
node_positive: true  # no node-negative woman was treated
time_unit: years
# Not the year of surgery: hardly anyone was treated in the early years.
covariates: [age, meno, size, grade, nodes, pgr, er, chemo]
