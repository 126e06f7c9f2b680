# Writes ordinal_answers.json: ordinal regressions of a cut of y in survey.csv. Run it in this folder.
library(survey)
stack <- read.csv("survey.csv")
stack$grade <- factor(findInterval(stack$y, c(-0.5, 0.5, 1.5)), ordered = TRUE)
frames <- split(stack, stack$imputation)
first <- frames[[1]]
model <- grade ~ g + x + age
slopes <- c("gb", "gc", "x", "age")

# Slopes first, then thresholds.
table_of <- function(estimates, covariance) {
  order <- c(slopes, "0|1", "1|2", "2|3")
  list(estimates = unname(estimates[order]), se = unname(sqrt(diag(covariance))[order]))
}
of_fit <- function(fit) table_of(coef(fit), vcov(fit))
clm <- function(...) ordinal::clm(..., gradTol = 1e-10)

logit <- clm(model, data = first)
polr <- MASS::polr(model, first, Hess = TRUE, control = list(reltol = 1e-14))
pooled <- mitools::MIcombine(lapply(frames, function(frame) clm(model, data = frame)))
new <- first[1:3, c("g", "x", "age")]
predicted <- predict(logit, transform(new, g = factor(g, c("a", "b", "c"))), se.fit = TRUE)

design <- svydesign(~psu, strata = ~stratum, weights = ~w, data = first, nest = TRUE)
tight <- list(reltol = 1e-14, ndeps = rep(1e-6, 7))
replicated <- svrepdesign(
  data = first, repweights = "^r[0-9]+$", weights = ~w, type = "other", scale = 0.5, rscales = 1, mse = TRUE
)
refit <- function(weights, data) coef(ordinal::clm(model, data = cbind(data, ww = weights), weights = ww))
replicates <- withReplicates(replicated, refit)

# The score test for x, from the probabilities of clm's wider model, differentiated numerically at the fit.
wider <- clm(grade ~ g + age, nominal = ~x, data = first)
at_fit <- c(logit$alpha, rep(-logit$beta[["x"]], 3), logit$beta[c("gb", "gc", "age")])
probabilities <- function(at) {
  wider$coefficients[] <- at
  predict(wider, first[c("g", "x", "age")])$fit
}
p <- probabilities(at_fit)
stopifnot(all.equal(p, predict(logit, first[c("g", "x", "age")])$fit))
jacobian <- numDeriv::jacobian(function(at) as.vector(probabilities(at)), at_fit)
observed <- as.vector(outer(as.integer(first$grade), 1:4, "=="))
score <- colSums(jacobian * observed / as.vector(p))

answers <- list(
  logit = of_fit(logit),
  probit = of_fit(clm(model, data = first, link = "probit")),
  cloglog = of_fit(clm(model, data = first, link = "cloglog")),
  polr = table_of(c(coef(polr), polr$zeta), vcov(polr)),
  offset = of_fit(clm(update(model, ~ . + offset(w / 10)), data = first)),
  pooled = of_fit(pooled),
  survey = of_fit(svyolr(model, design, control = tight)),
  replicates = table_of(coef(replicates), `dimnames<-`(vcov(replicates), rep(list(names(coef(logit))), 2))),
  probabilities = unname(predicted$fit),
  probability_se = unname(predicted$se.fit),
  likelihood_ratio_of_g = 2 * (logit$logLik - clm(grade ~ x + age, data = first)$logLik),
  explained = 1 - logit$logLik / clm(grade ~ 1, data = first)$logLik,
  score_test_of_x = drop(score %*% solve(crossprod(jacobian / sqrt(as.vector(p))), score)),
  likelihood_ratio_of_freeing_x = 2 * (wider$logLik - logit$logLik)
)
jsonlite::write_json(answers, "ordinal_answers.json", digits = 10, pretty = TRUE, auto_unbox = TRUE)
