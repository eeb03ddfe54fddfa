# Writes conventional_cohort.csv, and the values of R's survival package for it. Run it in this folder.
library(survival)
set.seed(1)
n <- 300
x <- rnorm(n)
chance <- round(prop.table(exp(cbind(0, 0.7 * x, -0.5 * x - 0.4)), 1), 3)
arm <- apply(chance, 1, function(p) sample(0:2, 1, prob = p))
cluster <- sample(0:59, n, TRUE)
onset <- rweibull(n, c(1, 1.5, 0.8)[arm + 1], 12 * exp(0.3 * arm - 0.4 * x + rnorm(60, 0, 0.4)[cluster + 1]))
leaving <- runif(n, 0, 60)
d <- data.frame(time = ceiling(pmin(onset, leaving)), cause = (onset < leaving) * sample(c(1, 1, 2), n, TRUE),
                arm, cluster, weight = round(rlnorm(n, 0, 0.5), 2), chance = chance)
d$entry <- floor(d$time * runif(n)) * rbinom(n, 1, 0.4)
write.csv(d, "conventional_cohort.csv", row.names = FALSE, quote = FALSE)

horizon <- 25
ratios <- medians <- NULL
for (design in c("plain", "entry", "weight", "cluster", "entry weight cluster")) {
  has <- function(part) grepl(part, design)
  e <- transform(d, entry = entry * has("entry"), w = if (has("weight")) weight else 1, row = 1:n,
                 unit = if (has("cluster")) cluster else 1:n, stop = pmin(time, horizon))
  plain <- !has("weight") && !has("cluster")
  curves <- survfit(Surv(entry, time, cause > 0) ~ arm, e, weights = w, id = row, robust = FALSE)
  if (!plain) curves <- survfit(Surv(entry, time, cause > 0) ~ arm, e, weights = w, id = row, cluster = unit, robust = TRUE)
  for (level in c(0.95, 0.8, 0.5)) {
    found <- summary(update(curves, conf.int = level))$table
    medians <- rbind(medians, data.frame(design, level, arm = 0:2, estimate = found[, 7], lower = found[, 8], upper = found[, 9]))
  }
  stabilised <- apply(chance, 2, weighted.mean, e$w)[arm + 1] / chance[cbind(1:n, arm + 1)]
  for (cause in 1:2) for (analysis in c("unadjusted", "adjusted")) {
    f <- e
    f$event <- f$cause == cause & f$time <= horizon
    if (analysis == "adjusted") f$w <- f$w * stabilised
    f <- subset(f, entry < stop)
    exact <- plain && analysis == "unadjusted"
    fit <- coxph(Surv(entry, stop, event) ~ factor(arm), f, weights = w, cluster = unit)
    proportional <- cox.zph(fit)$table[1, "p"]
    if (!exact) {  # cox.zph has no sandwich, so take the score residuals of its terms from split rows.
      g <- survSplit(Surv(entry, stop, event) ~ ., f, cut = 1:horizon)
      pooled <- survfit(Surv(entry, stop, event) ~ 1, f)
      g$clock <- 1 - c(1, pooled$surv)[findInterval(g$stop, pooled$time, left.open = TRUE) + 1]
      wide <- coxph(Surv(entry, stop, event) ~ factor(arm) + I((arm == 1) * clock) + I((arm == 2) * clock), g,
                    weights = w, cluster = unit, init = c(coef(fit), 0, 0), iter.max = 0)
      step <- residuals(wide, "dfbeta", collapse = g$unit, weighted = TRUE)[, 3:4]
      proportional <- pchisq(colSums(step) %*% solve(crossprod(step), colSums(step)), 2, lower.tail = FALSE)[1]
    }
    for (other in 1:2) {
      pair <- subset(f, arm %in% c(0, other))
      log_rank <- if (!exact) summary(coxph(Surv(entry, stop, event) ~ arm, pair, weights = w, cluster = unit))$robscore[3]
        else if (!has("entry")) survdiff(Surv(stop, event) ~ arm, pair)$pvalue
        else {  # survdiff takes no entry: its test is that of the exact likelihood, with a stratum for each time.
          g <- survSplit(Surv(entry, stop, event) ~ ., pair, cut = 1:horizon)
          summary(coxph(Surv(stop, event) ~ arm + strata(entry), g, ties = "exact"))$sctest[3]
        }
      s <- summary(fit)
      ratios <- rbind(ratios, data.frame(design, cause, arm = other, analysis, estimate = s$conf.int[other, 1],
        lower = s$conf.int[other, 3], upper = s$conf.int[other, 4], p_value = s$coefficients[other, 6],
        log_rank_p_value = log_rank, proportional_p_value = proportional))
    }
  }
}
write.csv(format(ratios, digits = 7, trim = TRUE), "conventional_ratios.csv", row.names = FALSE, quote = FALSE)
write.csv(medians, "conventional_medians.csv", row.names = FALSE, quote = FALSE)
