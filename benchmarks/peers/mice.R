# Arguments: repeats, columns, imputations, sweeps.
suppressMessages(library(mice))
arguments <- as.integer(commandArgs(trailingOnly = TRUE))
table <- as.data.frame(matrix(readBin("x", "double", file.size("x") / 8), ncol = arguments[2]))
table[is.na(table)] <- NA
times <- replicate(arguments[1], {
  system.time(mice(table, m = arguments[3], maxit = arguments[4], printFlag = FALSE))[["elapsed"]]
})
writeBin(times, "times")
invisible(file.create("result"))
