# Writes counted_answers.json: four of R's tables of counts, and R's fits to them. Run it in this folder.
library(MASS)
library(nnet)
library(sandwich)
options(contrasts = c("contr.treatment", "contr.treatment"))
tight <- glm.control(epsilon = 1e-14, maxit = 100)
table_of <- function(fit, cov = vcov(fit)) list(params = unname(coef(fit)), bse = unname(sqrt(diag(cov))))
as_codes <- function(frame) lapply(frame, function(column) if (is.factor(column)) as.integer(column) else column)

links <- lapply(c(logit = "logit", probit = "probit", cloglog = "cloglog"), function(link) {
  glm(cbind(ncases, ncontrols) ~ agegp + alcgp, binomial(link), esoph, control = tight)
})
robust <- lapply(c(HC0 = "HC0", HC1 = "HC1", HC2 = "HC2", HC3 = "HC3"), function(type) {
  table_of(links$logit, vcovHC(links$logit, type))
})

admissions <- as.data.frame(UCBAdmissions)
titanic <- as.data.frame(Titanic)
graded <- polr(Sat ~ Infl + Type + Cont, housing, Freq, Hess = TRUE, control = list(reltol = 1e-15))
slopes <- seq_along(coef(graded))
kinds <- multinom(Sat ~ Infl + Type + Cont, housing, Freq, reltol = 1e-15, trace = FALSE)

answers <- list(
  tables = lapply(list(esoph = esoph, admissions = admissions, titanic = titanic, housing = housing), as_codes),
  links = lapply(links, table_of),
  robust = robust,
  admissions = table_of(glm(Admit == "Rejected" ~ Gender + Dept, binomial, admissions, Freq, control = tight)),
  titanic = table_of(glm(Survived ~ Class + Sex + Age, binomial, titanic, Freq, control = tight)),
  ordinal = table_of(graded, vcov(graded)[slopes, slopes]),
  multinomial = list(params = c(t(coef(kinds))), bse = unname(sqrt(diag(vcov(kinds)))))
)
jsonlite::write_json(answers, "counted_answers.json", digits = 10, auto_unbox = TRUE)
