# Writes multinomial_lasso_answers.json: glmnet's grouped multinomial fits to survival.csv. Run it in this folder.
suppressMessages({library(glmnet); library(jsonlite)})
table <- read.csv("survival.csv")
x <- as.matrix(table[c("x", "z", "arm", "off", "start")])
y <- factor(table$dead * (1 + (table$stop > 5)))
folds <- (seq_len(nrow(x)) - 1) %% 4 + 1
weights <- table$w / mean(table$w)

# mipenal scales the columns once, by all rows; glmnet would scale them again in each fold.
spread <- sqrt(diag(cov.wt(x, weights, method = "ML")$cov))
z <- sweep(x, 2, spread, "/")
alphas <- 0.2 * 0.6^(0:7)

answers <- list(alphas = alphas)
for (mix in c(1, 0.5)) {
  cv <- cv.glmnet(z, y, weights = weights, family = "multinomial", type.multinomial = "grouped", alpha = mix,
                  lambda = alphas, foldid = folds, standardize = FALSE, thresh = 1e-18)
  by_level <- lapply(coef(cv$glmnet.fit), function(part) as.matrix(part) / c(1, spread))
  against_first <- do.call(rbind, lapply(by_level[-1], function(part) part - by_level[[1]]))
  answers[[as.character(mix)]] <- list(params = unname(t(against_first)), deviance = unname(cv$cvm))
}
write_json(answers, "multinomial_lasso_answers.json", digits = 10, auto_unbox = TRUE)
