set.seed(1)
samples <- data.frame(
  genotype = gl(2, 18, labels = c("wt", "ko")), treatment = gl(2, 1, 36, c("control", "drug")),
  tissue = gl(3, 2, 36, c("liver", "gut", "brain")), age = stats::runif(36, 20, 80),
  week = rep(c(0, 1, 2, 4), 9)
)
genes <- matrix(stats::rexp(36 * 3), 36)
ours <- function(formula, ...) {
  fit(UniformAllocator(n_resamples = 99, alpha = 0.5, random_state = 1, ...), genes, formula,
      data = samples)
}
theirs <- function(formula, gene = 1) {
  stats::lm(stats::update(formula, x ~ .), cbind(samples, x = genes[, gene]))
}
quietly <- function(code) suppressWarnings(code, classes = "adaptivetest_BudgetWarning")

test_that("a coefficient, its error and its limits are those of lm", {
  need()
  cases <- list(
    list(~ genotype * treatment, "genotypeko:treatmentdrug", term = "treatment:genotype"),
    list(~ genotype * treatment + age, "treatmentdrug", term = "treatment"),
    list(~ age + tissue, "tissuebrain", contrast = c("tissue", "brain", "liver")),
    list(~ week, "week"),
    list(~ scale(age) + genotype:tissue, "scale(age)", term = "age")
  )
  for (case in cases) {
    fitted <- quietly(do.call(ours, case[-2]))
    model <- theirs(case[[1]])
    row <- top_table(fitted, Inf)["x1", ]
    expect_equal(c(row$logFC, row$effect_se), unname(summary(model)$coefficients[case[[2]], 1:2]))
    expect_equal(row$mean, mean(genes[, 1]))
    expect_equal(unlist(effect_interval(fitted, 0.9)[1, -1], use.names = FALSE),
                 unname(stats::confint(model, case[[2]], 0.9)[1, ]))
  }
})

test_that("a term of several columns has the F of anova", {
  need()
  spline <- quietly(ours(~ splines::ns(age, 3) + tissue, term = "ns(age, 3)"))
  expected <- stats::anova(theirs(~ tissue + splines::ns(age, 3)))$F[2]
  expect_equal(as.data.frame(spline)$statistic[1], expected)
  cells <- quietly(ours(~ genotype * tissue, term = "genotype:tissue"))
  expect_equal(as.data.frame(cells)$statistic[1], stats::anova(theirs(~ genotype * tissue))$F[3])
})

test_that("the first term is tested, with a warning that names it", {
  need()
  expect_warning(fitted <- quietly(ours(~ tissue + treatment)), "first term, 'tissue'")
  expect_output(print(fitted), "Term: +tissue")
})

test_that("what cannot be tested is named", {
  need()
  expect_error(ours(~ tisue), "tisue")
  expect_error(ours(~ time), "'time', which is not a column")
  expect_error(ours(~ week * strata(tissue)), "cannot be part of an interaction")
  months <- 12 * samples$age
  expect_error(ours(~ age + months, term = "age"), "confounded with 'months'")
  expect_error(ours(~ treatment * factor(week), term = "treatment"), "empty cell")
  expect_error(fit(uniform, genes, ~ age, data = samples[-1, ]), "data has 35 values")
})

test_that("text has the order of factor(), and addNA() makes a level", {
  need()
  text <- data.frame(label = rep(c("control", "Treated"), 12))
  expect_equal(table_of(values, text), table_of(values, factor(text$label)))
  smoker <- rep(c("no", "yes", NA), 8)
  expect_equal(table_of(values, group, covariates = addNA(smoker)),
               table_of(values, group, covariates = replace(smoker, is.na(smoker), "zzz")))
})

test_that("an R statistic gets a formula's term as a factor", {
  need()
  shift <- function(x, y) diff(tapply(x, y, mean))
  found <- as.data.frame(quietly(ours(~ genotype, statistic = shift)))$statistic[1]
  expect_equal(found, unname(stats::coef(theirs(~ genotype))[2]))
})

test_that("text can be given a reference, and a logical column a contrast", {
  need()
  label <- as.character(group)
  expect_equal(table_of(values, ~ relevel(label, "treated"))$effect,
               -table_of(values, group)$effect)
  flag <- group == "treated"
  fitted <- fit(set_params(uniform, contrast = c("flag", FALSE, TRUE)), values, ~ flag)
  expect_equal(as.data.frame(fitted)$effect, -table_of(values, group)$effect)
})
