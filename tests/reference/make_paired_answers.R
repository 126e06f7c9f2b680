# Writes paired_answers.json from survival.csv and survey.csv. Run it in this folder.
suppressMessages({library(survival); library(survey); library(pROC); library(jsonlite)})
people <- subset(read.csv("survey.csv"), imputation == 1)
exact <- glm.control(1e-13)
risk <- function(formula, train, test) round(predict(glm(formula, binomial(), train, control = exact), test, type = "response"), 12)

train <- people[c(TRUE, FALSE), ]
test <- people[c(FALSE, TRUE), ]
curves <- lapply(c(ill ~ g + x, ill ~ g + age), function(f) roc(test$ill, risk(f, train, test), direction = "<", quiet = TRUE))
delong <- roc.test(curves[[1]], curves[[2]], method = "delong", paired = TRUE)

# The survey's own models, scored on its respondents.
design <- function(table) svydesign(~psu, strata = ~stratum, weights = ~w, data = table, nest = TRUE)
fitted_by <- function(formula) as.numeric(fitted(svyglm(formula, design(people), family = quasibinomial(), control = exact)))
people <- transform(people, large = fitted_by(ill ~ g + x), small = fitted_by(ill ~ age))
people <- transform(people, high = 1 * (large >= 0.4), gain = (ill - large)^2 - (ill - small)^2)
by_design <- function(whole) {
  share <- function(top, bottom) { found <- svyratio(top, bottom, whole); c(coef(found), SE(found)) }
  average <- function(values) { found <- svymean(values, whole); c(coef(found), SE(found)) }
  list(
    sensitivity = share(~I(high * ill), ~ill),
    specificity = share(~I((1 - high) * (1 - ill)), ~I(1 - ill)),
    ppv = share(~I(high * ill), ~high),
    npv = share(~I((1 - high) * (1 - ill)), ~I(1 - high)),
    net_benefit = average(~I(high * (ill - (1 - ill) * 0.4 / 0.6))),
    brier_difference = average(~gain),
    df = degf(whole)
  )
}

table <- read.csv("survival.csv")
both <- concordance(coxph(Surv(stop, dead) ~ x + z, table), coxph(Surv(stop, dead) ~ z + g, table))
sign <- c(1, -1)
write_json(list(
  delong = c(-diff(delong$estimate), delong$conf.int),
  survey = by_design(design(people)),
  concordance = c(sign %*% coef(both), sqrt(sign %*% vcov(both) %*% sign))
), "paired_answers.json", digits = 12, auto_unbox = TRUE)
