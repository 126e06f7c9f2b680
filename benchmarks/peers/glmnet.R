# Arguments: repeats, family, and perhaps "relax". With a file of folds it times cv.glmnet, and otherwise one path.
suppressMessages(library(glmnet))
arguments <- commandArgs(trailingOnly = TRUE)
load <- function(name) readBin(name, "double", file.size(name) / 8)
y <- load("y")
x <- matrix(load("x"), length(y))
if (arguments[2] == "cox") y <- survival::Surv(y, load("dead"))
alphas <- load("alphas")
folds <- if (file.exists("folds")) load("folds") + 1
factors <- if (file.exists("factors")) load("factors") else rep(1, ncol(x))
glmnet.control(fdev = 0, devmax = 1)

fit <- function() {
  if (is.null(folds)) {
    return(glmnet(x, y, family = arguments[2], lambda = alphas, standardize = FALSE, penalty.factor = factors))
  }
  cv.glmnet(x, y, family = arguments[2], lambda = alphas, foldid = folds, standardize = FALSE, penalty.factor = factors,
            type.multinomial = "grouped", relax = "relax" %in% arguments)$glmnet.fit
}
times <- numeric()
while (length(times) < as.integer(arguments[1]) || sum(times) < 2) {
  times <- c(times, system.time(path <- fit())[["elapsed"]])
}
writeBin(times, "times")
by_level <- if (is.list(coef(path))) coef(path) else list(coef(path))
writeBin(unlist(lapply(by_level, function(part) as.vector(as.matrix(part)))), "result")
