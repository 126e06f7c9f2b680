# Arguments: repeats and imputations. It times ordinal::clm, which finds the standard errors too, on each imputation.
arguments <- as.integer(commandArgs(trailingOnly = TRUE))
load <- function(name) readBin(name, "double", file.size(name) / 8)
y <- factor(load("y"), ordered = TRUE)
x <- load("x")
x <- array(x, c(arguments[2], length(y), length(x) / length(y) / arguments[2]))
frames <- lapply(seq_len(arguments[2]), function(d) data.frame(y, x[d, , ]))

fit <- function(frame) ordinal::clm(y ~ ., data = frame)$beta
invisible(fit(frames[[1]]))
times <- numeric()
while (length(times) < arguments[1]) {
  times <- c(times, system.time(coef <- sapply(frames, fit))[["elapsed"]])
}
writeBin(times, "times")
writeBin(rowMeans(coef), "result")
