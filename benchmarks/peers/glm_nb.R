# Arguments: repeats and imputations. It times MASS::glm.nb, with its standard errors, on each imputation.
arguments <- as.integer(commandArgs(trailingOnly = TRUE))
load <- function(name) readBin(name, "double", file.size(name) / 8)
y <- load("y")
x <- load("x")
x <- array(x, c(arguments[2], length(y), length(x) / length(y) / arguments[2]))
tables <- lapply(seq_len(arguments[2]), function(d) x[d, , ])

fit <- function(table) {
  found <- MASS::glm.nb(y ~ table)
  vcov(found)
  coef(found)
}
times <- numeric()
while (length(times) < arguments[1]) {
  times <- c(times, system.time(coef <- sapply(tables, fit))[["elapsed"]])
}
writeBin(times, "times")
writeBin(rowMeans(coef), "result")
