# A formula in place of y, strata, units and covariates.

sample_table <- function(x) {
  if (inherits(x, "SummarizedExperiment")) {
    return(S4Vectors::as.list(SummarizedExperiment::colData(x)))
  }
  if (inherits(x, "ExpressionSet")) return(Biobase::pData(x))
  if (inherits(x, "Seurat")) return(x[[]])
  if (inherits(x, "DGEList")) return(x$samples)
  if (inherits(x, "EList") || inherits(x, "EListRaw")) return(x$targets)
  if (is.data.frame(x)) x
}

refuse_formula <- function(...) {
  stop(errorCondition(paste0(...), class = c("adaptivetest_ValueError", "adaptivetest_error")))
}

role_of <- function(term) {
  name <- if (is.call(term)) sub(".*::", "", deparse(term[[1]])[1]) else ""
  if (name %in% c("|", "||", "cluster", "frailty", "Error")) {
    refuse_formula("A formula has no ", deparse1(term), ". Write units(donor) if the samples of ",
                   "a donor share a label, or strata(donor) to compare within donors.")
  }
  if (name %in% c("strata", "units")) name else "covariates"
}

# Return the terms as they are written, with the tested one first.
terms_of <- function(formula) {
  if ("." %in% all.vars(formula)) refuse_formula("Name the terms of the formula; . is not known.")
  parsed <- stats::terms(formula, keep.order = TRUE)
  if (any(attr(parsed, "order") > 1) || length(attr(parsed, "offset"))) {
    refuse_formula("A formula can have no interaction or offset. Make it a column of its own.")
  }
  c(if (length(formula) == 3) list(formula[[2]]), lapply(attr(parsed, "term.labels"), str2lang))
}

read_formula <- function(design) {
  formula <- design$y
  terms <- terms_of(formula)
  roles <- vapply(terms, role_of, "")
  roles[match("covariates", roles, nomatch = 0)] <- "y"

  samples <- as.list(sample_table(design$x))
  value_of <- function(term) {
    value <- tryCatch(
      eval(term, samples, environment(formula)),
      error = function(e) refuse_formula("In the formula's ", deparse1(term), ": ", e$message)
    )
    if (inherits(value, "Rle")) S4Vectors::decode(value) else value
  }
  design["y"] <- list(if ("y" %in% roles) value_of(terms[[which(roles == "y")]]))
  for (role in setdiff(roles, "y")) {
    if (!is.null(design[[role]])) refuse_formula(role, " is given twice: also in the formula.")
    parts <- terms[roles == role]
    if (role != "covariates") parts <- do.call(c, lapply(parts, function(term) as.list(term)[-1]))
    columns <- stats::setNames(lapply(parts, value_of), vapply(parts, deparse1, ""))
    design[[role]] <- do.call(data.frame, c(lapply(columns, unclass_matrix), check.names = FALSE))
  }
  if (is.data.frame(design$x)) {
    design$x <- as.data.frame(design$x)[!names(design$x) %in% all.vars(formula)]
  }
  design
}

# The columns of poly() or ns() become covariates of their own.
unclass_matrix <- function(x) if (is.matrix(x)) as.data.frame(unclass(x)[, , drop = FALSE]) else x
