# Writes survey.csv and survey_answers.json: three imputations of a simulated survey, and what survey, mitools and
# emmeans make of them. Run it in this folder.
suppressMessages({library(survey); library(mitools); library(emmeans); library(jsonlite); library(survival)})
set.seed(1)
n <- 360
stratum <- rep(1:12, each = 30)
psu <- ifelse(stratum <= 8, rep(1:2, length.out = n), rep(1:3, length.out = n))
effect <- rnorm(36, sd = 0.5)[3 * stratum + psu - 3]
base <- data.frame(stratum, psu, w = round(runif(n, 1, 6) * (1 + stratum %% 3), 2), x = round(rnorm(n), 3),
                   g = sample(c("a", "b", "c"), n, TRUE), age = round(runif(n, 20, 80) + 25 * (psu == 3)))
eta <- 0.6 * base$x + 0.5 * (base$g == "c") + effect
base <- transform(base, y = round(eta + rnorm(n), 3), ill = rbinom(n, 1, plogis(eta)),
                  time = ceiling(100 * rexp(n, exp(eta))), dead = rbinom(n, 1, 0.7))
design <- function(table) svydesign(~psu, strata = ~stratum, weights = ~w, data = table, nest = TRUE)
# With replicate weights, svyglm mistakes a column named g for a variable of its own.
jackknife <- function(table) as.svrepdesign(design(transform(table, kind = g, g = NULL)), "JKn", mse = TRUE)
replicates <- weights(jackknife(base), "analysis")
colnames(replicates) <- paste0("r", seq_len(ncol(replicates)))
gaps <- runif(n) < 0.25
frames <- lapply(1:3, function(d) transform(base, x = round(x + gaps * rnorm(n, sd = 0.6), 3)))
write.csv(do.call(rbind, lapply(1:3, function(d) cbind(imputation = d, frames[[d]], replicates))), "survey.csv",
          row.names = FALSE, quote = FALSE)

pooled <- function(fit) {
  found <- MIcombine(lapply(frames, fit))
  list(params = unname(coef(found)), bse = unname(sqrt(diag(vcov(found)))))
}
exact <- glm.control(epsilon = 1e-13)
logistic <- function(d) svyglm(ill ~ g + x, d, family = quasibinomial(), control = exact)
model <- glm(ill ~ g * x + age, binomial(), frames[[1]], control = exact)
means <- emmeans(model, "g", counterfactuals = "g")
answers <- list(
  scale = jackknife(base)$rscales,
  df = degf(design(base)),
  degf = list(
    old = degf(subset(design(base), age > 72)),
    replicates = degf(jackknife(base)),
    old_replicates = degf(subset(jackknife(base), age > 72)),
    old_strata_only = degf(subset(svydesign(~1, strata = ~stratum, weights = ~w, data = base), age > 72))
  ),
  linear = pooled(function(f) svyglm(y ~ g + x, design(f))),
  logistic = pooled(function(f) logistic(design(f))),
  cox = pooled(function(f) svycoxph(Surv(time, dead) ~ g + x, design(f))),
  old = pooled(function(f) logistic(subset(design(f), age > 72))),
  imputed_subset = pooled(function(f) svyglm(y ~ g + x, subset(design(f), x > 0))),
  strata_only = pooled(function(f) svyglm(y ~ g + x, svydesign(~1, strata = ~stratum, weights = ~w, data = f))),
  replicates = pooled(function(f) svyglm(ill ~ kind + x, jackknife(f), family = quasibinomial(), control = exact)),
  replicates_subset = pooled(function(f) svyglm(y ~ kind + x, subset(jackknife(f), x > 0))),
  emmeans = list(params = summary(means)$prob, bse = summary(means)$SE)
)
write_json(answers, "survey_answers.json", digits = 12, auto_unbox = TRUE)
