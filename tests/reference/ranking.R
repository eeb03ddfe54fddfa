# Prints grf's areas under the TOC, without ties and with them.
row <- 1:300
scores <- sin(row) + 0.5 * cos(row / 7)
for (priority in list(cos(row / 7) + sin(3 * row), round(cos(row / 7) + sin(3 * row))))
  print(grf::rank_average_treatment_effect.fit(scores, priority, R = 2)$estimate, digits = 8)
