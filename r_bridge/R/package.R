#' Permutation tests for many features
#'
#' adaptivetest gives permutation p-values for thousands to millions of features, however small
#' they are, and says how sure each call is. The work is done by the Python library of that name.
#'
#' 1. Once, run [install_adaptivetest()]. [diagnose_adaptivetest()] checks it.
#' 2. Choose an estimator: [BayesianAllocator()], or [PooledPermutationTest()] for 3 to 11
#'    samples a group. Raw counts go through [log_counts()] first.
#' 3. [fit][fit.adaptivetest_estimator()] it to a matrix or a container, and a target or a formula.
#' 4. Print it, rank it with [top_table()], or [plot][plot.adaptivetest_estimator()] it.
#'
#' `vignette("adaptivetest")` goes through an analysis beside limma's, and
#' `citation("adaptivetest")` says what to cite.
"_PACKAGE"
