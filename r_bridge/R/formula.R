# A formula's variables are evaluated here. Python makes the design of them, as it does of its own.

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

role_of <- function(variable) {
  name <- if (is.call(variable)) sub(".*::", "", deparse(variable[[1]])[1]) else ""
  if (name %in% c("|", "||", "cluster", "frailty", "Error")) {
    refuse_formula("A formula has no ", deparse1(variable), ". Write units(donor) to take the ",
                   "donors as the replicates, also with repeated measures, or strata(donor) to ",
                   "shuffle within donors.")
  }
  if (name %in% c("strata", "units")) name else "terms"
}

# Return the variables that each term multiplies, with the terms as they are written.
terms_of <- function(formula) {
  if ("." %in% all.vars(formula)) refuse_formula("Name the terms of the formula; . is not known.")
  parsed <- stats::terms(formula, keep.order = TRUE)
  if (length(attr(parsed, "offset"))) refuse_formula("A formula can have no offset.")
  variables <- as.list(attr(parsed, "variables"))[-1]
  lapply(seq_along(attr(parsed, "term.labels")), function(term) {
    variables[attr(parsed, "factors")[, term] > 0]
  })
}

# Text is a factor everywhere else in a formula.
relevel_any <- function(x, ...) stats::relevel(as.factor(x), ...)

names_of <- function(variables) vapply(variables, deparse1, "")

read_formula <- function(formula, samples) {
  terms <- terms_of(formula)
  roles <- vapply(terms, function(term) {
    role <- setdiff(vapply(term, role_of, ""), "terms")
    if (length(role) && length(term) > 1) {
      refuse_formula(role[1], "() cannot be part of an interaction. Make it a term of its own.")
    }
    c(role, "terms")[1]
  }, "")
  arguments_of <- function(role) {
    do.call(c, lapply(terms[roles == role], function(term) as.list(term[[1]])[-1]))
  }
  parts <- list(strata = arguments_of("strata"), units = arguments_of("units"),
                response = if (length(formula) == 3) list(formula[[2]]))
  terms <- terms[roles == "terms"]

  variables <- unique(do.call(c, c(unname(parts), terms, list(list()))))
  names(variables) <- names_of(variables)
  scope <- new.env(parent = environment(formula))
  if (identical(get0("relevel", scope), stats::relevel)) scope$relevel <- relevel_any
  value_of <- function(variable) {
    value <- tryCatch(
      eval(variable, as.list(samples), scope),
      error = function(e) refuse_formula("In the formula's ", deparse1(variable), ": ", e$message)
    )
    if (is.function(value) || is.null(value)) {
      refuse_formula("The formula names ", sQuote(deparse1(variable), FALSE),
                     ", which is not a column.")
    }
    # Of poly(), ns() or scale(), only the numbers count.
    if (is.matrix(value) && !inherits(value, "Surv")) unclass(value)[, , drop = FALSE] else value
  }
  structure(
    c(lapply(parts, names_of), list(
      terms = lapply(terms, names_of),
      values = lapply(variables, value_of),
      sources = lapply(variables, all.vars)
    )),
    class = "adaptivetest_formula"
  )
}
