# Two batches, each with mostly one condition. Thirty genes respond to the treatment, and
# a hundred others follow the batch.
library(adaptivetest)
suppressPackageStartupMessages(library(SummarizedExperiment))

set.seed(1)
samples <- data.frame(
  batch = rep(c("spring", "autumn"), each = 20),
  condition = factor(rep(c("control", "treated", "control", "treated"), c(15, 5, 5, 15)))
)
values <- matrix(rnorm(1000 * 40), 1000, dimnames = list(paste0("gene", 1:1000), NULL))
values[1:30, ] <- values[1:30, ] + 2 * rep(samples$condition == "treated", each = 30)
values[901:1000, ] <- values[901:1000, ] + 4 * rep(samples$batch == "autumn", each = 100)
se <- SummarizedExperiment(list(log_expression = values), colData = samples)

# Ignoring the batch finds its genes as well. As strata, it is taken out.
naive <- fit(BayesianAllocator(), se, "condition")
within_batches <- fit(BayesianAllocator(), se, "condition", strata = "batch")
print(c(naive = sum(get_support(naive)), within_batches = sum(get_support(within_batches))))

png("volcano.png", width = 900, height = 400)
par(mfrow = c(1, 2))
plot(naive, "volcano", main = "Ignoring the batch")
plot(within_batches, "volcano", main = "Within batches")
invisible(dev.off())

# The calls can go straight into rowData.
se <- annotate_features(se, "condition", strata = "batch")
print(head(rowData(se)[c("adaptivetest_pvalues_adjusted", "adaptivetest_risk")]))
