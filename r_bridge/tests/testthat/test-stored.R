# What a release has saved must open in every later one. Add files here, and never change one.
test_that("an RDS of format 1 opens whole, without Python", {
  fitted <- readRDS(test_path("format_1.rds"))
  expect_equal(as.data.frame(fitted)$pvalues, c(2 / 70, NA, 62 / 70))
  expect_equal(dim(as.data.frame(fitted)), c(3, 18))
  expect_equal(as.data.frame(fitted)$pvalue_kind, c("exact", "", "exact"))
  expect_equal(get_support(fitted), c(up = TRUE, flat = FALSE, noise = FALSE))
  expect_equal(summary(fitted)$seed, 7)
  expect_equal(get_params(fitted)$alpha, 0.1)
  expect_output(print(fitted), "NK/T against B")
})

for (version in 1:3) {
  test_that(paste("an RDS of format", version, "prints, plots and ranks without Python"), {
    fitted <- readRDS(test_path(sprintf("format_%d.rds", version)))
    expect_equal(fitted$result$format_version, version)
    expect_equal(rownames(top_table(fitted)), c("up", "noise"))
    expect_equal(top_table(fitted)$logFC, list(c(NA_real_, NA), c(5, 0.5))[[min(version, 2)]])
    expect_equal(anyNA(top_table(fitted)[c("effect_se", "mean")]), version < 3)
    expect_equal(anyNA(effect_interval(fitted)[1, ]), version < 3)
    expect_output(print(summary(fitted)), "noise")
    grDevices::pdf(NULL)
    on.exit(grDevices::dev.off())
    for (type in c("allocation", "volcano", "qq")) expect_silent(plot(fitted, type))
  })
}

test_that("an RDS of many targets, of format 4, opens whole without Python", {
  fitted <- readRDS(test_path("format_4.rds"))
  expect_equal(fitted$result$format_version, 4)
  rows <- as.data.frame(fitted)
  expect_equal(paste(rows$target, rows$feature), c("a up", "a noise", "b up", "b noise"))
  expect_equal(rows$pvalues_adjusted, p.adjust(rows$pvalues, "BH"))
  expect_equal(top_table(for_target(fitted, "a"))$logFC, c(5, 0.5))
  expect_equal(top_table(for_target(fitted, "a"))$P.Value[1], 2 / 70)
  expect_output(print(fitted), "over all 4 tests of 2 targets")
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  for (type in c("allocation", "volcano", "qq")) expect_silent(plot(fitted, type))
})
