# Writes glm_lasso_answers.json: glmnet's fits with family objects, glm and glm.nb, on a table that it stores too.
suppressMessages({library(glmnet); library(MASS); library(jsonlite)})
glmnet.control(epsnr = 1e-14, mxitnr = 500)
set.seed(1)
n <- 120
x <- round(matrix(runif(3 * n, -1, 1), n, dimnames = list(NULL, c("a", "b", "c"))), 2)
level <- 3 + x[, "a"] - 0.6 * x[, "b"]
table <- data.frame(x, flag = rbinom(n, 1, level / 9), count = rnbinom(n, size = 2, mu = level),
                    cost = round(rgamma(n, 3, 3 / level), 2))
# mipenal's columns have a variance of one with the divisor n.
spread <- sqrt(colMeans(scale(x, scale = FALSE)^2))
z <- sweep(x, 2, spread, "/")

lasso <- function(y, family, alpha) {
  fit <- glmnet(z, y, family = family, lambda = alpha * c(4, 2, 1), standardize = FALSE, thresh = 1e-20)
  as.vector(coef(fit)[, 3]) / c(1, spread)
}
case <- function(outcome, name, family, alpha) {
  fit <- glm(table[[outcome]] ~ x, family = family, start = c(family$linkfun(mean(table[[outcome]])), 0, 0, 0),
             control = list(epsilon = 1e-15, maxit = 200))
  list(outcome = outcome, family = name, link = family$link, alpha = alpha,
       lasso = lasso(table[[outcome]], family, alpha), params = unname(coef(fit)), bse = unname(sqrt(diag(vcov(fit)))))
}
cases <- list(
  case("flag", "binomial", binomial("probit"), 0.05), case("flag", "binomial", binomial("cloglog"), 0.04),
  case("flag", "binomial", binomial("log"), 0.05), case("count", "quasipoisson", quasipoisson(), 0.2),
  case("cost", "gamma", Gamma("log"), 0.06), case("cost", "gaussian", gaussian("log"), 0.5)
)

# The negative binomial lasso and its dispersion in turn, until neither moves.
theta <- 1
for (round in 1:40) {
  coef <- lasso(table$count, negative.binomial(theta), 0.06)
  theta <- as.vector(theta.ml(table$count, exp(cbind(1, x) %*% coef), limit = 100, eps = 1e-12))
}
fit <- glm.nb(table$count ~ x, control = glm.control(epsilon = 1e-12, maxit = 100))
cases[[length(cases) + 1]] <- list(
  outcome = "count", family = "negative_binomial", link = "log", alpha = 0.06, lasso = coef, lasso_dispersion = 1 / theta,
  params = unname(coef(fit)), bse = unname(sqrt(diag(vcov(fit)))), dispersion = 1 / fit$theta
)
write_json(list(table = as.list(table), cases = cases), "glm_lasso_answers.json", digits = 10, auto_unbox = TRUE)
