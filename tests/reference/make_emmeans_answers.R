# Writes emmeans_answers.json: standardised risks of the first imputation in survey.csv, unweighted. Run it in this folder.
suppressMessages({library(emmeans); library(jsonlite)})
frame <- transform(subset(read.csv("survey.csv"), imputation == 1), g = factor(g))
model <- glm(ill ~ g * x + age, binomial(), frame, control = glm.control(epsilon = 1e-13))
means <- as.data.frame(emmeans(model, "g", counterfactuals = "g"))
write_json(list(params = means$prob, bse = means$SE), "emmeans_answers.json", digits = 12, pretty = TRUE)
