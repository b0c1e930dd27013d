set.seed(1)
counts <- matrix(stats::rnbinom(200 * 8, mu = exp(stats::rnorm(200, 4, 2)), size = 5), 200,
                 dimnames = list(paste0("gene", 1:200), paste0("sample", 1:8)))
condition <- gl(2, 4)

test_that("every container has the same logarithms, with edgeR's factors", {
  need("Biobase", "edgeR", "Matrix", "SummarizedExperiment")
  logs <- log_counts(t(counts))
  se <- log_counts(SummarizedExperiment::SummarizedExperiment(list(counts = counts)))
  expect_equal(se$norm_factor, unname(edgeR::calcNormFactors(counts[rownames(se), ])))
  expect_equal(SummarizedExperiment::assay(se, "logcounts"), t(logs))
  expect_equal(logs, log2(1 + t(counts[rownames(se), ]) / se$size_factor))
  expect_equal(Biobase::exprs(log_counts(Biobase::ExpressionSet(counts))), t(logs))
  expect_equal(log_counts(as.data.frame(t(counts))), as.data.frame(logs))
  sparse <- log_counts(Matrix::Matrix(t(counts), sparse = TRUE))
  expect_s4_class(sparse, "dgCMatrix")
  expect_equal(as.matrix(sparse), logs)
  expect_error(log_counts(logs), "already logs")
})

test_that("a difference of counts is no logFC without a warning", {
  need()
  test <- UniformAllocator(alpha = 0.9)
  expect_warning(top_table(suppressWarnings(fit(test, t(counts), condition))), "no fold changes")
  expect_silent(top_table(suppressWarnings(fit(test, log_counts(t(counts)), condition))))
})

test_that("the volcano and the MA plot name the top discoveries", {
  need()
  fitted <- fit(uniform, values, group)
  for (type in c("volcano", "ma")) {
    file <- tempfile(fileext = ".pdf")
    grDevices::pdf(file, compress = FALSE, useKerning = FALSE)
    plot(fitted, type, n_labels = 3)
    grDevices::dev.off()
    drawn <- readLines(file, warn = FALSE)
    for (text in c("(gene1)", "(gene2)", "(gene3)", "effect: higher in treated")) {
      expect_match(drawn, text, fixed = TRUE, all = FALSE, useBytes = TRUE)
    }
  }
})
