#' From raw counts to filtered, normalised logarithms
#'
#' The values are `log2(1 + count / size factor)`, so a difference is a log2 fold change. No step
#' looks at the groups.
#'
#' @param counts A matrix, data frame or `dgCMatrix` of samples by genes. Or a
#'   `SummarizedExperiment` or `ExpressionSet`, which is genes by samples. Its assay `counts` is
#'   read, or else the first.
#' @param method `"tmm"` takes each sample's total times edgeR's normalisation factor, and `"ratio"`
#'   DESeq2's size factor. Both are worked out on the genes that are kept. `"clr"`, the centred log
#'   ratio, is `log2(1 + count)` less the sample's mean of that.
#' @param min_count Keep the genes with at least so many reads in `min_samples` samples.
#' @param min_samples The size of your smallest group is a good choice. `NULL` is a quarter of the
#'   samples, but at least 3; or half of them, if that is fewer.
#' @return The container with the genes that are kept. A `SummarizedExperiment` gains the assay
#'   `logcounts`; the others have the new values in place of the counts. A container's table of
#'   samples gains `size_factor` and, for `"tmm"`, `norm_factor`.
#' @examplesIf diagnose_adaptivetest(quiet = TRUE)$ok
#' log_counts(cbind(a = c(15, 60), b = c(100, 400), c = c(400, 1600), d = c(0, 3)))
#' @export
log_counts <- function(counts, method = "tmm", min_count = 10, min_samples = NULL) {
  logs_of <- function(x) {
    logs <- call_python("log_counts", counts = x, method = method, min_count = min_count,
                        min_samples = min_samples)
    dimnames(logs$values) <- list(rownames(x), colnames(x)[logs$is_kept])
    logs
  }
  if (inherits(counts, c("DGEList", "EList", "EListRaw", "Seurat"))) {
    stop("log_counts() takes no ", class(counts)[1], ". Pass that to fit() as it is, once its own ",
         "package has filtered and normalised it.", call. = FALSE)
  }
  if (inherits(counts, "SummarizedExperiment")) {
    name <- if ("counts" %in% SummarizedExperiment::assayNames(counts)) "counts" else 1
    logs <- logs_of(Matrix::t(SummarizedExperiment::assay(counts, name)))
    counts <- counts[logs$is_kept, ]
    SummarizedExperiment::assay(counts, "logcounts") <- Matrix::t(logs$values)
  } else if (inherits(counts, "ExpressionSet")) {
    logs <- logs_of(t(Biobase::exprs(counts)))
    counts <- counts[logs$is_kept, ]
    Biobase::exprs(counts) <- t(logs$values)
  } else if (is.data.frame(counts)) {
    logs <- logs_of(counts)
    if (inherits(counts, "data.table")) counts <- as.data.frame(counts)
    counts <- counts[logs$is_kept]
    counts[] <- as.data.frame(logs$values)
    return(stats::setNames(counts, colnames(logs$values))) # Subsetting renamed repeated genes.
  } else {
    return(logs_of(counts)$values)
  }
  for (name in names(logs$factors)) counts[[name]] <- logs$factors[[name]]
  counts
}
