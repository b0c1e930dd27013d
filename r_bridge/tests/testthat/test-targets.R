guide <- factor(rep(c("NT", "a", "b"), c(12, 6, 6)))

test_that("each group has the rows of a fit of its own", {
  need()
  fitted <- fit(MultiTargetTest(uniform, reference = "NT"), values, guide)
  expect_equal(names(as.data.frame(fitted))[1:3], c("target", "feature", "statistic"))
  kept <- guide != "b"
  alone <- fit(uniform, values[kept, ], guide[kept] == "a")
  own <- for_target(fitted, "a")
  expect_equal(as.data.frame(own), as.data.frame(alone))
  expect_equal(effect_interval(own), effect_interval(alone))
  expect_equal(get_support(own), get_support(alone))
  expect_equal(get_support(fitted), get_support(own) | get_support(for_target(fitted, "b")))
  expect_output(print(own), "a against NT")
  expect_output(print(fitted), "in 2 of 2 targets")
  expect_error(for_target(fitted, "z"), "one of the targets")
  expect_error(for_target(alone, "a"), "has one target")
})

test_that("the tables and plots of the whole name the target", {
  need()
  fitted <- fit(MultiTargetTest(uniform, reference = "NT", family = "all"), values, guide)
  rows <- as.data.frame(fitted)
  expect_equal(rows$pvalues_adjusted, p.adjust(rows$pvalues, "BH"))
  expect_equal(unique(top_table(fitted, 6)$target), unique(tidy(fitted)$target))
  expect_setequal(top_table(fitted, 6)$ID, paste0("gene", 1:3))
  expect_equal(tidy(fitted)$p.value, sort(rows$pvalues))
  expect_equal(effect_interval(fitted)[1:24, -1], effect_interval(for_target(fitted, "a")))
  expect_output(print(summary(fitted)), "target")
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  apart <- fit(MultiTargetTest(uniform, reference = "rest"), values, guide)
  for (type in c("allocation", "volcano", "qq", "ma")) {
    expect_silent(plot(fitted, type))
    expect_silent(plot(apart, type))
  }
})

test_that("columns may be a data frame, a matrix, a sparse matrix or names", {
  need("Matrix", "SummarizedExperiment")
  traits <- data.frame(first = 1 * (group == "treated"), second = rep(0:1, 12))
  many <- MultiTargetTest(uniform)
  expected <- as.data.frame(fit(many, values, traits))
  expect_equal(expected$pvalues[1:24], table_of(values, group)$pvalues)
  expect_equal(as.data.frame(fit(many, values, as.matrix(traits))), expected)
  sparse <- Matrix::Matrix(as.matrix(traits), sparse = TRUE)
  expect_equal(as.data.frame(fit(many, values, sparse)), expected)
  expect_equal(unique(as.data.frame(fit(many, values, unname(as.matrix(traits))))$target),
               c("y1", "y2"))
  named <- fit(many, experiment(), c("group", "batch"), assay = "log")
  expect_equal(as.data.frame(named)$pvalues, expected$pvalues)
  expect_error(fit(uniform, values, sparse), "MultiTargetTest")

  traits$first[1:2] <- NA
  traits$flat <- 1
  expect_warning(fitted <- fit(many, values, traits), "Skipped target 'flat'")
  expected <- table_of(values[-(1:2), ], group[-(1:2)])
  expect_equal(as.data.frame(for_target(fitted, "first")), expected)
  expect_error(for_target(fitted, "flat"), "was skipped")
})

test_that("contrasts and pairs reach Python", {
  need()
  sheet <- data.frame(guide = guide, age = cos(1:24))
  contrasts <- list(ab = c("guide", "a", "b"), b = c("guide", "b", "NT"))
  pairs <- data.frame(target = factor(c("b", "ab")), feature = c("gene9", "gene2"))
  model <- MultiTargetTest(uniform, contrasts = contrasts, pairs = pairs)
  rows <- as.data.frame(fit(model, values, ~ guide + age, data = sheet))
  expect_equal(paste(rows$target, rows$feature), c("ab gene2", "b gene9"))
  expected <- coef(lm(values[, "gene9"] ~ relevel(guide, "NT") + age, sheet))
  expect_equal(rows$effect[2], expected[['relevel(guide, "NT")b']])
  model <- set_params(model, pairs = data.frame(target = "b", feature = "TP53"))
  expect_error(fit(model, values, ~ guide + age, data = sheet), "TP53",
               class = "adaptivetest_ValueError")
})

test_that("numbers name their targets as R writes them, and contrasts need names of their own", {
  need()
  fitted <- fit(MultiTargetTest(uniform, reference = 0), values, rep(c(0, 1, 1e5), 8))
  expect_equal(unique(as.data.frame(fitted)$target), c("1", "100000"))
  expect_output(print(for_target(fitted, 1e5)), "100000 against 0")
  fitted <- fit(MultiTargetTest(uniform, reference = FALSE), values, guide == "a")
  expect_equal(nrow(as.data.frame(for_target(fitted, TRUE))), 24)
  twice <- MultiTargetTest(uniform, contrasts = list(x = c("a", "NT"), x = c("b", "NT")))
  expect_error(fit(twice, values, guide), "more than one entry named 'x'")
})

test_that("set.seed governs the default estimator", {
  need()
  run <- function() {
    set.seed(1)
    fit(MultiTargetTest(reference = "NT"), values, guide)
  }
  expect_identical(run(), run())
})
