# Run scripts in forks of one R session, which has loaded what takes seconds to load.
# Each line of the input names a folder with a script.R. The answer ends with a status.

# Nothing is attached, so a script needs its own calls of library().
local({
  for (name in c("SummarizedExperiment", "DESeq2", "edgeR")) suppressMessages(loadNamespace(name))
  adaptivetest::fit(adaptivetest::UniformAllocator(), iris, "Species")

  run_script <- function(folder) {
    setwd(folder)
    options(warn = 1)
    source("script.R", print.eval = TRUE)
    "finished"
  }

  input <- file("stdin", "r")
  while (length(folder <- readLines(input, 1))) {
    tempdir(check = TRUE) # A script that calls quit() deletes this folder.
    status <- parallel::mccollect(parallel::mcparallel(run_script(folder)))[[1]]
    if (inherits(status, "try-error")) message(status)
    cat("\n== status:", if (identical(status, "finished")) 0 else 1, "\n", sep = "")
    flush(stdout())
  }
})
