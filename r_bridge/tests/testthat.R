library(testthat)
library(adaptivetest)

test_check("adaptivetest")
