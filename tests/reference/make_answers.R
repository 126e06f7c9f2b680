# Writes answers.json: what mice, mitml, sandwich and glmnet give on the PBC imputations that mipenal ships.
# Run from the repository's root: Rscript tests/reference/make_answers.R
suppressMessages({library(mice); library(mitml); library(sandwich); library(glmnet); library(jsonlite)})
original <- read.csv("mipenal/datasets/pbc.csv", row.names = 1)
cells <- read.csv("mipenal/datasets/pbc_imputations.csv")
frames <- lapply(1:10, function(d) {
  frame <- original
  frame[cbind(match(cells$id, rownames(frame)), match(cells$column, names(frame)))] <- cells[[d + 2]]
  transform(frame, dead = status == 2, stage = factor(stage), log_bili = log(bili), years = round(time / 365))
})
tight <- glm.control(epsilon = 1e-14, maxit = 100)
fit <- function(formula, family) lapply(frames, function(frame) {
  if (family == "gaussian") lm(formula, frame) else glm(formula, family, frame, control = tight)
})
outcomes <- c(gaussian = "albumin", binomial = "dead", poisson = "years")
full <- function(family) as.formula(paste(outcomes[family], "~ stage + hepato + age + log_bili + chol + trig"))
small <- function(family) as.formula(paste(outcomes[family], "~ stage + age + log_bili"))
test_row <- function(test) unname(test$test[1, 1:4])

answers <- lapply(setNames(nm = names(outcomes)), function(family) {
  fits <- fit(full(family), family)
  restricted <- fit(small(family), family)
  pooled <- pool(as.mira(fits))
  table <- summary(pooled, conf.int = TRUE)
  x <- do.call(rbind, lapply(frames, function(frame) as.matrix(frame[c("age", "bili", "chol", "copper", "trig")])))
  y <- 1 * unlist(lapply(frames, `[[`, outcomes[family]))
  list(
    params = table$estimate, bse = table$std.error, df = table$df, pvalues = table$p.value,
    riv = pooled$pooled$riv, fmi = pooled$pooled$fmi, lower = table$`2.5 %`, upper = table$`97.5 %`,
    rsquared = if (family == "gaussian") pool.r.squared(as.mira(fits))[1],
    robust = lapply(setNames(nm = paste0("HC", 0:3)), function(type) unname(sqrt(diag(vcovHC(fits[[1]], type))))),
    D1 = test_row(testModels(fits, restricted, method = "D1", df.com = df.residual(fits[[1]]))),
    D2 = test_row(testModels(fits, restricted, method = "D2")),
    D3 = if (family == "gaussian") test_row(testModels(fits, restricted, method = "D3")),
    lasso = as.vector(coef(glmnet(x, y, family, lambda = 0.04, thresh = 1e-20)))
  )
})
write_json(answers, "tests/reference/answers.json", digits = NA, auto_unbox = TRUE, pretty = TRUE, null = "null")
