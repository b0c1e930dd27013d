"""limma as the peer, on data sets whose second half of samples is one group."""

import subprocess
import tempfile

import numpy as np

SCRIPT = """
suppressMessages(library(limma))
arguments <- commandArgs(TRUE)
shape <- as.integer(arguments[2:4])
sets <- array(readBin(arguments[1], "double", prod(shape)), shape)
design <- cbind(1, rep(0:1, each = shape[2] / 2))
run <- function(x) {
  fit <- eBayes(lmFit(x, design), trend = as.logical(arguments[5]))
  p.adjust(fit$p.value[, 2], arguments[6])
}
writeBin(c(suppressWarnings(apply(sets, 3, run))), arguments[1])
cat(median(replicate(7, system.time(suppressWarnings(run(sets[, , 1])))[["elapsed"]])))
"""


def run_limma(sets, trend=False, correction="none"):
    """Return the p-values of data sets × samples × genes, and the seconds for one data set."""
    with tempfile.NamedTemporaryFile() as file:
        sets.tofile(file.name)
        command = ["Rscript", "-", file.name, *map(str, (*sets.shape[::-1], trend, correction))]
        elapsed = float(subprocess.check_output(command, input=SCRIPT, text=True))
        return np.fromfile(file.name).reshape(len(sets), -1), elapsed
