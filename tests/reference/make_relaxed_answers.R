# Writes relaxed_answers.json: cv.glmnet(relax = TRUE) on survival.csv. Run it in this folder.
suppressMessages({library(glmnet); library(jsonlite); library(survival)})
table <- read.csv("survival.csv")
x <- as.matrix(table[c("x", "z", "arm", "w", "off", "site", "start")])
folds <- (seq_len(nrow(x)) - 1) %% 4 + 1
outcomes <- list(gaussian = log(table$stop), binomial = table$dead, poisson = table$stop %/% 5)

# mipenal scales the columns once, by all rows; glmnet would scale them again in each fold.
spread <- apply(x, 2, function(column) sqrt(mean((column - mean(column))^2)))
z <- sweep(x, 2, spread, "/")
alphas <- 0.3 * 0.7^(0:11)

answers <- list(alphas = alphas)
for (family in names(outcomes)) {
  cv <- cv.glmnet(z, outcomes[[family]], family = family, lambda = alphas, foldid = folds, relax = TRUE,
                  standardize = FALSE, thresh = 1e-16)
  chosen <- function(rule) {
    alpha <- cv$relaxed[[paste0("lambda.", rule)]]
    phi <- cv$relaxed[[paste0("gamma.", rule)]]
    list(alpha = alpha, phi = phi, params = as.vector(coef(cv, s = alpha, gamma = phi)) / c(1, spread))
  }
  curves <- lapply(cv$relaxed$statlist, function(curve) unname(curve$cvm))
  answers[[family]] <- list(curves = setNames(curves, cv$relaxed$gamma), min = chosen("min"), `1se` = chosen("1se"))
}
write_json(answers, "relaxed_answers.json", digits = 10, auto_unbox = TRUE)
