# The way into Python. reticulate only starts it; rpy2 then leaves an R function, the dispatcher,
# in an option. When Python is the host, `adaptivetest.rbridge.activate()` has done that already.

default_environment <- "r-adaptivetest"

start_python <- function() {
  is_chosen <- nzchar(Sys.getenv("RETICULATE_PYTHON")) || reticulate::py_available()
  if (!is_chosen && reticulate::virtualenv_exists(default_environment)) {
    reticulate::use_virtualenv(default_environment, required = TRUE)
  }
  # Caught in Python, a failure comes back as one line and not as a traceback.
  code <- c(
    "try:",
    "    from adaptivetest.rbridge._host import connect",
    "    connect()",
    "    problem = ''",
    "except Exception as error:",
    "    problem = str(error)"
  )
  problem <- tryCatch(
    reticulate::py_run_string(paste(code, collapse = "\n"), local = TRUE)$problem,
    error = conditionMessage
  )
  if (nzchar(problem)) {
    advice <- "Run install_adaptivetest() once, or diagnose_adaptivetest() to see more."
    message <- paste("The Python side did not start:", problem, advice, sep = "\n")
    stop(errorCondition(message, class = c("adaptivetest_setup_error", "adaptivetest_error")))
  }
}

call_python <- function(action, ...) {
  if (is.null(getOption("adaptivetest.dispatcher"))) start_python()
  answer <- getOption("adaptivetest.dispatcher")(action, list(...))
  for (i in seq_along(answer$warnings$message)) {
    classes <- c(paste0("adaptivetest_", answer$warnings$kind[i]), "adaptivetest_warning")
    warning(warningCondition(answer$warnings$message[i], class = classes))
  }
  if (!is.null(answer$condition)) stop(answer$condition)
  if (identical(answer$error$kind, "KeyboardInterrupt")) {
    signalCondition(structure(list(), class = c("interrupt", "condition")))
    invokeRestart("abort")
  }
  if (!is.null(answer$error)) {
    classes <- c(paste0("adaptivetest_", answer$error$kind), "adaptivetest_error")
    stop(errorCondition(answer$error$message, class = classes))
  }
  answer$value
}

# rpy2 3.6 calls functions that R has only from 4.5.
rpy2_requirement <- function(r_version = getRversion()) {
  if (r_version < "4.5.0") "rpy2>=3.5.17,<3.6" else "rpy2>=3.6"
}

#' Set up the Python side
#'
#' Makes a virtual environment, and installs the Python library into it with the version of rpy2
#' that fits this R. rpy2 may have to be compiled, which needs R's development files.
#'
#' @param source The path of a checkout of adaptivetest, or its git URL.
#' @param envname The name or path of the environment. The default one is found by itself; for
#'   another, set `RETICULATE_PYTHON` to the path that this function returns.
#' @param python The Python to build on: 3.11 or later, with a shared library.
#' @return The path of the environment's Python, invisibly.
#' @examples
#' \dontrun{
#' install_adaptivetest("~/src/adaptivetest")
#' }
#' @export
install_adaptivetest <- function(source, envname = "r-adaptivetest",
                                 python = Sys.which("python3")) {
  if (file.exists(source)) {
    source <- normalizePath(source)
  } else if (grepl("^(git\\+)?[a-z]+://", source)) {
    source <- sub("^(git\\+)?", "git+", source)
  } else {
    stop("source must be an existing path or a git URL; got ", sQuote(source), call. = FALSE)
  }
  run <- function(command, ...) {
    if (system2(command, shQuote(c(...))) != 0) {
      stop("Setting up Python failed; the output above says why.", call. = FALSE)
    }
  }
  folder <- if (grepl("/", envname)) envname else file.path(reticulate::virtualenv_root(), envname)
  folder <- path.expand(folder)
  run(python, "-m", "venv", folder)
  python <- reticulate::virtualenv_python(folder)
  run(python, "-m", "pip", "install", "--quiet", rpy2_requirement(), source)
  invisible(python)
}

#' Check the Python side
#'
#' Tries to start Python, and says what was found and what to do if it fails.
#'
#' @param quiet Whether to print nothing.
#' @return Invisibly, a list with `ok`, and lines of text in `report`.
#' @examples
#' diagnose_adaptivetest()
#' @export
diagnose_adaptivetest <- function(quiet = FALSE) {
  about <- tryCatch(call_python("about"), adaptivetest_error = identity)
  ours <- as.character(utils::packageVersion("adaptivetest"))
  problem <- if (inherits(about, "error")) {
    conditionMessage(about)
  } else if (about$version != ours) {
    paste0("The Python library is version ", about$version, ". Run install_adaptivetest() again.")
  }
  python <- if (reticulate::py_available()) reticulate::py_config()$python else about[["python"]]
  report <- c(
    paste0("R ", getRversion(), ", package ", ours, ", which needs ", rpy2_requirement()),
    paste("Python:", if (is.null(python)) "none found" else python),
    if (is.null(problem)) "Everything works." else problem
  )
  if (!quiet) writeLines(report)
  invisible(list(ok = is.null(problem), report = report))
}
