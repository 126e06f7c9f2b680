# Ten imputations of each data set by mice. Only the filled cells are stored. Called by make_datasets.py.
suppressMessages(library(mice))
folder <- commandArgs(trailingOnly = TRUE)[1]
unordered <- c("sex", "race", "hbp", "qsmk", "status", "trt", "ascites", "hepato", "spiders")
ranked <- c("education", "income", "exercise", "active", "alcoholfreq", "edema", "stage")

for (name in c("nhefs", "pbc")) {
  data <- read.csv(file.path(folder, paste0(name, ".csv")), row.names = 1)
  for (column in intersect(names(data), c(unordered, ranked))) {
    data[[column]] <- factor(data[[column]], ordered = column %in% ranked)
  }
  imputed <- mice(data, m = 10, maxit = 20, seed = 1, printFlag = FALSE)
  cells <- lapply(names(data)[colSums(is.na(data)) > 0], function(column) {
    draws <- imputed$imp[[column]]
    data.frame(id = rownames(draws), column = column, lapply(draws, as.character), check.names = FALSE)
  })
  write.csv(do.call(rbind, cells), file.path(folder, paste0(name, "_imputations.csv")), row.names = FALSE, quote = FALSE)
}
