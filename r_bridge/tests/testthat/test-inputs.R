test_that("every container gives the result of the matrix", {
  need("Matrix", "Biobase", "SingleCellExperiment")
  expected <- table_of(values, group)
  expect_equal(table_of(as.data.frame(values), group), expected)
  expect_equal(table_of(data.frame(values, group), "group"), expected)
  expect_equal(table_of(Matrix::Matrix(values, sparse = TRUE), group), expected)
  eset <- Biobase::ExpressionSet(t(values))
  eset$group <- group
  expect_equal(table_of(eset, "group"), expected)
  expect_equal(table_of(experiment(), "group", assay = "log"), expected)
  cells <- experiment(SingleCellExperiment::SingleCellExperiment)
  expect_equal(as.data.frame(fit(set_params(uniform, layer = "log"), cells, "group")), expected)
})

test_that("a design is read by column name, and a wrong name is explained", {
  need("Matrix", "SummarizedExperiment")
  expect_equal(table_of(experiment(), "group", strata = "batch", assay = "log"),
               table_of(values, group, strata = rep(1:2, 12)))
  expect_error(table_of(experiment(), "grp"), "'grp'.*'group', 'batch'")
  expect_error(table_of(experiment(), "group", assay = "counts"), "'counts'.*'other', 'log'")
  expect_error(table_of(data.frame(values, symbol = "TP53"), group), "'symbol'")
})

test_that("a Surv object is a survival target, also as a column", {
  need("survival", "Matrix", "SummarizedExperiment")
  time <- 24:1
  event <- rep(c(1, 1, 0), 8)
  expected <- table_of(values, data.frame(time, event))
  expect_equal(table_of(values, survival::Surv(time, event)), expected)
  se <- experiment()
  se$outcome <- survival::Surv(time, event)
  expect_equal(table_of(se, "outcome", assay = "log"), expected)
})

test_that("NA stays missing in every type of vector", {
  need()
  for (y in list(group == "treated", as.integer(group), as.character(group), group)) {
    expect_equal(table_of(values, y)$n_extreme, table_of(values, group)$n_extreme)
    expect_error(table_of(values, replace(y, 5, NA)), "y is missing.*sample 5")
  }
  expect_error(table_of(values, addNA(replace(group, 5, NA))), "y is missing")
  expect_equal(fit(uniform, values, c("NA", "Z")[group])$result$classes, c("NA", "Z"))
  mixed <- c("control", "Treated")[group]
  expect_equal(table_of(values, mixed), table_of(values, factor(mixed)))
  omitting <- set_params(uniform, nan_policy = "omit")
  for (x in list(values > 0, array(as.integer(10 * values), dim(values)))) {
    x[2, 1] <- NA
    expect_error(table_of(x, group), "contains NaN")
    expect_equal(fit(omitting, x, group)$result, fit(omitting, x + 0, group)$result)
  }
})

test_that("annotation goes by position, whatever the row names", {
  need("Matrix", "Biobase", "SummarizedExperiment")
  se <- experiment()
  rownames(se) <- rep(c("twin", "\u00e9'\"); stop('no')"), 12)
  se <- annotate_features(se, "group", uniform, assay = "log")
  expected <- table_of(values, group)$pvalues
  expect_equal(SummarizedExperiment::rowData(se)$adaptivetest_pvalues, expected)
  expect_equal(S4Vectors::metadata(se)$adaptivetest$seed, 1)
  expect_equal(table_of(se, "group")$feature, rownames(se))
  eset <- annotate_features(Biobase::ExpressionSet(t(values)), group, uniform, key_added = "mine")
  expect_equal(Biobase::fData(eset)$mine_pvalues, expected)
  expect_equal(Biobase::notes(eset)$mine$seed, 1)
})

test_that("samples in another order are refused", {
  need()
  rownames(values) <- paste0("s", 1:24)
  expect_error(table_of(values, structure(group, names = paste0("s", 24:1))), "another order")
})
