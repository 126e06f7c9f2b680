# Writes multinomial_answers.json: nnet's multinomial fits, pooled by mice. Run it in this folder.
# It reads the imputations of PBC that the package ships, which Python writes out first.
long <- tempfile()
system2("python", c("-c", shQuote(paste0(
  "import mipenal as mp; mp.datasets.load_pbc(imputed=True)[:4].to_long().to_csv('", long, "')"
))))
stack <- subset(read.csv(long), .imp > 0)
stack$stage <- factor(stack$stage)
frames <- split(stack, stack$.imp)

fit <- function(frame, formula) nnet::multinom(formula, frame, Hess = TRUE, model = TRUE, reltol = 1e-15, maxit = 2000, trace = FALSE)
full <- lapply(frames, fit, stage ~ albumin + log(copper) + I(spiders == "yes"))
small <- lapply(frames, fit, stage ~ albumin + I(spiders == "yes"))
pooled <- summary(mice::pool(full))

answers <- list(
  names = paste(pooled$y.level, pooled$term),
  params = pooled$estimate,
  bse = pooled$std.error,
  first_probabilities = unname(fitted(full[[1]])[1:3, ]),
  first_likelihood_ratio = deviance(small[[1]]) - deviance(full[[1]])
)
jsonlite::write_json(answers, "multinomial_answers.json", digits = 10, pretty = TRUE)
