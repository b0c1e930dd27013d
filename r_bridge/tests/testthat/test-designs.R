set.seed(1)
visits <- data.frame(
  mouse = gl(12, 4), diet = gl(2, 24, labels = c("chow", "fat")), week = rep(c(0, 1, 2, 4), 12)
)
slopes <- matrix(stats::rnorm(12 * 3), 12)[visits$mouse, ]
genes <- slopes * visits$week + stats::rnorm(48 * 3)
over_time <- function(formula, term, estimator = UniformAllocator) {
  fit(estimator(term = term, alpha = 0.5, random_state = 1), genes, formula, data = visits)
}

test_that("an interaction with time compares the slopes of whole mice", {
  need()
  own <- vapply(split(seq_len(48), visits$mouse), function(rows) {
    stats::coef(stats::lm(genes[rows, 1] ~ visits$week[rows]))[[2]]
  }, 0)
  found <- as.data.frame(over_time(~ diet * week + units(mouse), "diet:week"))
  expect_equal(found$effect[1], mean(own[7:12]) - mean(own[1:6]))
  expected <- stats::t.test(own[7:12], own[1:6], var.equal = TRUE)$statistic
  expect_equal(found$statistic[1], expected[[1]])
})

test_that("levels of time, and a spline through them, give the F of aov", {
  need()
  model <- stats::aov(genes[, 1] ~ diet * factor(week) + Error(mouse), visits)
  expected <- summary(model)[["Error: Within"]][[1]][["F value"]][2]
  formulas <- c(~ diet * factor(week) + units(mouse), ~ diet * poly(week, 3) + units(mouse),
                ~ diet * splines::ns(week, 3) + units(mouse))
  for (formula in formulas) {
    expect_equal(as.data.frame(over_time(formula, "diet:week"))$statistic[1], expected)
  }
  pooled <- over_time(formulas[[1]], "diet:week", PooledPermutationTest)
  expect_output(print(pooled), "3 coefficients of factor\\(week\\)")
})

test_that("mice as strata get a warning with a formula that works", {
  need()
  said <- tryCatch(over_time(~ diet * week + strata(mouse), "diet:week"),
                   warning = conditionMessage)
  formula <- stats::as.formula(sub(".*formula '(.*)'.*", "\\1", said))
  expect_equal(as.data.frame(over_time(formula, "diet:week")),
               as.data.frame(over_time(~ diet * week + units(mouse), "diet:week")))
})

test_that("covariates that set both variances are flagged, and matching mends them", {
  need()
  set.seed(1)
  cells <- data.frame(is_rare = seq_len(1000) <= 100)
  cells$treated <- stats::runif(1000) < ifelse(cells$is_rare, 0.5, 0.05)
  x <- matrix(log1p(stats::rpois(1000 * 200, ifelse(cells$is_rare, 2, 0.02))), 1000)
  test <- function(...) {
    estimator <- BayesianAllocator(term = "treated", random_state = 1, ...)
    as.data.frame(fit(estimator, x, ~ treated + is_rare, data = cells))
  }
  expect_warning(plain <- test(), "match_covariates = TRUE")
  expect_equal(plain$unreliable, plain$rejected)
  expect_lte(sum(test(match_covariates = TRUE)$pvalues < 0.05), stats::qbinom(0.999, 200, 0.05))
})
