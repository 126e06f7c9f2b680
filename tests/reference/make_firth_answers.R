# Writes firth_answers.json: Firth's regression by brglm2, and D4 by mitml. Run it in this folder.
# It reads the imputations of PBC that the package ships, which Python writes out first.
library(brglm2)
long <- tempfile()
system2("python", c("-c", shQuote(paste0(
  "import mipenal as mp; mp.datasets.load_pbc(imputed=True)[:5].to_long().to_csv('", long, "')"
))))
stack <- subset(read.csv(long), .imp > 0)
frames <- split(stack, stack$.imp)

firth <- function(frame) {
  frame <- frame[1:60, ]
  fit <- glm(
    I(status != "censored") ~ I(edema == "despite diuretics") + age + log(copper) + offset(albumin / 10),
    binomial, frame, method = "brglmFit", control = brglmControl(type = "AS_mean", epsilon = 1e-12, maxit = 500)
  )
  list(params = unname(coef(fit)), bse = unname(sqrt(diag(vcov(fit)))))
}

d4 <- function(fit) {
  full <- lapply(frames, function(frame) fit("age + copper + chol + platelet", frame))
  small <- lapply(frames, function(frame) fit("age + copper", frame))
  unname(mitml::testModels(full, small, method = "D4", ariv = "default", data = mitml::as.mitml.list(frames))$test[1, ])
}
linear <- function(right, frame) eval(bquote(lm(.(as.formula(paste("albumin ~", right))), data = frame)))
logistic <- function(right, frame) {
  eval(bquote(glm(.(as.formula(paste("I(status == 'dead') ~", right))), family = binomial, data = frame)))
}

answers <- list(firth = firth(frames[[1]]), d4 = list(gaussian = d4(linear), binomial = d4(logistic)))
jsonlite::write_json(answers, "firth_answers.json", digits = 12, pretty = TRUE)
