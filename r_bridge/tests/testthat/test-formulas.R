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
  expect_error(ours(~ tisue), "'tisue', which is not a column.*'tissue'")
  expect_error(ours(~ time), "'time', which is not a column")
  expect_error(ours(~ week * strata(tissue)), "cannot be part of an interaction")
  months <- 12 * samples$age
  expect_error(ours(~ age + months, term = "age"), "confounded with 'months'")
  expect_error(ours(~ treatment * factor(week), term = "treatment"), "empty cell")
  expect_warning(expect_error(ours(~ genotype - id), "'id'"), "takes away")
  expect_error(ours(~ Q("age")), "For Q, put the name in backticks")
  expect_error(ours(~ C(tissue, Sum)), "write contr.sum")
  expect_error(ours(~ genotype + offset(age)), "no offset")
  expect_error(ours(~ genotype + (age | tissue)), "units\\(donor\\)")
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

test_that("the terms and their order are those of terms()", {
  need()
  set.seed(1)
  random_side <- function(depth) {
    if (!depth || stats::runif(1) < 0.2) return(as.name(sample(letters[1:5], 1)))
    operator <- sample(c("+", "+", "*", ":", "/", "%in%", "^"), 1)
    right <- if (operator == "^") sample(2:3, 1) + 0 else call("(", random_side(depth - 1))
    call(operator, call("(", random_side(depth - 1)), right)
  }
  sides <- c(replicate(100, random_side(3)), quote(0 + a * b - a), quote(-1 + b:a + a - b),
             quote(c + a:(1 + b)))
  for (side in sides) {
    formula <- eval(call("~", side))
    found <- suppressWarnings(adaptivetest:::terms_of(formula))$terms
    expect_equal(vapply(found, paste, "", collapse = ":"),
                 attr(stats::terms(formula, keep.order = TRUE), "term.labels"))
  }
})

test_that("a formula beyond the limits is refused", {
  need()
  joined <- function(operator, n) paste0("v", seq_len(n), collapse = operator)
  expect_error(ours(stats::reformulate(joined("*", 40))), "more than 1,000 terms")
  expect_error(ours(stats::reformulate(paste0("(", joined("+", 60), ")^30"))), "1,000 terms")
  expect_error(ours(stats::reformulate(joined("+", 6000))), "the limit is 30,000")
  expect_equal(quietly(ours(~ (age + week)^1e9, term = "age"))$result$table,
               quietly(ours(~ age * week, term = "age"))$result$table)
})

test_that("contrasts in the formula, or of a factor, give the coefficient of lm", {
  need()
  samples <- samples[-(1:3), ]
  samples$label <- as.character(samples$genotype)
  samples$coded <- stats::`contrasts<-`(samples$tissue, value = stats::contr.helmert(3))
  cases <- list(
    list(~ treatment * C(tissue, contr.sum), "treatment"),
    list(~ treatment * C(tissue, contr.treatment, base = 3), "treatment"),
    list(~ treatment * coded, "treatment"),
    list(~ C(genotype, sum) * C(tissue, sum), "genotype"),
    list(~ C(genotype, contr.SAS), "genotype"),
    list(~ C(tissue, poly, 1) + age, "tissue")
  )
  effect_of <- function(formula, term) {
    test <- set_params(uniform, term = term)
    as.data.frame(quietly(fit(test, genes[-(1:3), ], formula, data = samples)))$effect[1]
  }
  for (case in cases) {
    model <- stats::lm(stats::update(case[[1]], x ~ .), cbind(samples, x = genes[-(1:3), 1]))
    expect_equal(effect_of(case[[1]], case[[2]]), stats::coef(model)[[2]])
  }
  expect_equal(effect_of(~ age * C(label, contr.sum), "age"),
               effect_of(~ age * C(genotype, contr.sum), "age"))
})

test_that("integers do not overflow, and times are days", {
  need()
  days <- (1:24)^2
  effect_of <- function(formula) table_of(values, formula)$effect
  large <- as.integer(1e4 * days)
  expect_equal(effect_of(~ I(large * large)), effect_of(~ I(large^2)))
  date <- as.Date("2020-01-01") + days
  times <- list(date, as.POSIXct(date), as.POSIXlt(date), date - date[1],
                as.difftime(days / 7, units = "weeks"))
  for (time in times) {
    expect_equal(effect_of(~ time), effect_of(~ days))
    expect_equal(effect_of(~ scale(time, scale = FALSE)), effect_of(~ days))
    expect_equal(effect_of(~ log(time - time[1] + (time[2] - time[1]))), effect_of(~ log(days + 2)))
  }
  two <- rep(1:2, 12)
  expect_equal(fit(uniform, values, ~ factor(two * 100000L))$result$classes, c("100000", "200000"))
})

test_that("a formula takes only its own columns out of a data frame, and none beside data", {
  need()
  table <- stats::setNames(as.data.frame(values[, 1:4]), c("T", "A", "A", "age"))
  sheet <- data.frame(group, age = cos(1:24))
  fitted <- fit(set_params(uniform, term = "group"), table, ~ group + scale(age, center = T), # nolint
                data = sheet)
  expect_equal(as.data.frame(fitted)$feature, names(table))
  expect_equal(table_of(table, ~ age)$feature, c("T", "A", "A"))
})
