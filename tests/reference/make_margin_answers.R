# Writes margin_answers.json: standardised means of the first imputation in survey.csv. Run it in this folder.
suppressMessages({library(survey); library(jsonlite); library(survival)})
frame <- transform(subset(read.csv("survey.csv"), imputation == 1), kind = factor(g), g = NULL)
design <- svydesign(~psu, strata = ~stratum, weights = ~w, data = frame, nest = TRUE)
exact <- glm.control(epsilon = 1e-13)

# svypredmeans adds the variance that the coefficients cause to that of the mean prediction.
added <- svypredmeans(svyglm(ill ~ x + age, design, family = quasibinomial(), control = exact), ~kind)
in_order <- order(names(coef(added)))

# The design's variance of the derivative in each PSU's weight holds their covariance too.
linearised <- function(statistic) {
  unit <- interaction(frame$stratum, frame$psu, drop = TRUE)
  moves <- t(sapply(levels(unit), function(u) {
    (statistic(frame$w * (1 + 1e-4 * (unit == u))) - statistic(frame$w * (1 - 1e-4 * (unit == u)))) / 2e-4
  }))
  by_row <- moves[as.integer(unit), ] / ave(frame$w, unit, FUN = sum)
  list(params = unname(statistic(frame$w)), bse = unname(SE(svytotal(by_row, design))))
}
standardised <- function(predicted, weight) {
  sapply(levels(frame$kind), function(k) weighted.mean(predicted(transform(frame, kind = factor(k, levels(kind)))), weight))
}
logistic <- function(weight) {
  model <- glm(ill ~ kind + x + age, quasibinomial(), cbind(frame, weight), weights = weight, control = exact)
  standardised(function(rows) predict(model, rows, type = "response"), weight)
}
cox <- function(weight) {
  model <- coxph(Surv(time, dead) ~ kind + x, cbind(frame, weight), weights = weight, ties = "breslow", model = TRUE,
                 eps = 1e-11)
  hazard <- with(basehaz(model, centered = FALSE), max(hazard[time <= 60]))
  standardised(function(rows) 1 - exp(-hazard * exp(predict(model, rows, reference = "zero"))), weight)
}
answers <- list(
  svypredmeans = list(params = unname(coef(added))[in_order], bse = unname(SE(added))[in_order]),
  logistic = linearised(logistic),
  cox = linearised(cox)
)
write_json(answers, "margin_answers.json", digits = 12, pretty = TRUE)
