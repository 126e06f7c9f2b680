# Writes level_measure_answers.json: margins and measures of ordinal and multinomial models of survey.csv. Run it in this folder.
suppressMessages({library(emmeans); library(ordinal); library(nnet); library(pROC); library(survival); library(jsonlite)})
frame <- transform(subset(read.csv("survey.csv"), imputation == 1), g = factor(g))
frame$grade <- cut(frame$y, c(-Inf, -0.5, 0.5, 1.5, Inf), c("none", "mild", "moderate", "severe"), ordered_result = TRUE)
frame$kind <- factor(frame$grade, ordered = FALSE)

# The grid holds every subject's x, so its mean is the standardised probability. It cannot hold a value twice.
distinct <- frame[!duplicated(frame$x), ]
margins <- function(model, outcome) {
  means <- emmeans(model, "g", by = outcome, mode = "prob", at = list(x = distinct$x), rg.limit = 1e6)
  differences <- as.data.frame(contrast(means, "trt.vs.ctrl"))
  means <- as.data.frame(means)
  list(means = list(means$prob, means$SE), differences = list(differences$estimate, differences$SE))
}

train <- frame[c(TRUE, FALSE), ]
test <- frame[c(FALSE, TRUE), ]
ordered_fit <- clm(grade ~ g + I(round(x, 1)), data = train, control = list(gradTol = 1e-10))
test$score <- round(drop(model.matrix(~ g + I(round(x, 1)), test)[, -1] %*% ordered_fit$beta), 12)
ranked <- concordance(as.integer(grade) ~ score, test)
slope <- clm(grade ~ score, data = test, control = list(gradTol = 1e-10))
probabilities <- predict(multinom(kind ~ g + x, train, trace = FALSE, reltol = 1e-15, maxit = 1000), test, type = "probs")

write_json(list(
  ordinal = margins(clm(grade ~ g * x, data = distinct, control = list(gradTol = 1e-10)), "grade"),
  multinomial = margins(multinom(kind ~ g * x, distinct, trace = FALSE, reltol = 1e-15, maxit = 1000, Hess = TRUE), "kind"),
  concordance = c(ranked$concordance, sqrt(ranked$var)),
  slope = slope$beta[[1]],
  hand_till = as.numeric(multiclass.roc(test$kind, probabilities, direction = ">")$auc)
), "level_measure_answers.json", digits = 12, auto_unbox = TRUE)
