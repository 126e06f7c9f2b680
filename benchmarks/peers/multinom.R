# Arguments: repeats and imputations. It times nnet::multinom, with its standard errors, on each imputation.
arguments <- as.integer(commandArgs(trailingOnly = TRUE))
load <- function(name) readBin(name, "double", file.size(name) / 8)
y <- factor(load("y"))
x <- load("x")
x <- array(x, c(arguments[2], length(y), length(x) / length(y) / arguments[2]))

fit <- function(d) {
  found <- nnet::multinom(y ~ x[d, , ], Hess = TRUE, trace = FALSE, maxit = 1000)
  vcov(found)
  as.vector(t(coef(found)))
}
times <- numeric()
while (length(times) < arguments[1]) {
  times <- c(times, system.time(coef <- sapply(seq_len(arguments[2]), fit))[["elapsed"]])
}
writeBin(times, "times")
writeBin(rowMeans(coef), "result")
