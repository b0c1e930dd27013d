# What a release has saved must open in every later one. Add files here, and never change one.
test_that("an RDS of format 1 opens whole, without Python", {
  fitted <- readRDS(test_path("format_1.rds"))
  expect_equal(as.data.frame(fitted)$pvalues, c(2 / 70, NA, 62 / 70))
  expect_equal(dim(as.data.frame(fitted)), c(3, 16))
  expect_equal(as.data.frame(fitted)$pvalue_kind, c("exact", "", "exact"))
  expect_equal(get_support(fitted), c(up = TRUE, flat = FALSE, noise = FALSE))
  expect_equal(summary(fitted)$seed, 7)
  expect_equal(get_params(fitted)$alpha, 0.1)
  expect_output(print(fitted), "NK/T against B")
})
