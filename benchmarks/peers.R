# Rscript peers.R IN OUT METHOD M SEED ...: M draws of each table in IN, which `.table` tells apart. For smcfcs the further
# arguments are its formula and its model. For 2l.pan they are the clusters, and the predictors with random slopes.
# Prints the seconds that the draws took.
arguments <- commandArgs(trailingOnly = TRUE)
method <- arguments[3]
m <- as.integer(arguments[4])
set.seed(as.integer(arguments[5]))
suppressMessages(library(if (method == "smcfcs") "smcfcs" else "mice", character.only = TRUE))
if (identical(arguments[7], "coxph")) library(survival)

two_valued <- function(column) length(unique(na.omit(column))) == 2

by_mice <- function(table) {
  coded <- names(table)[sapply(table, function(column) anyNA(column) && is.numeric(column) && two_valued(column))]
  table[coded] <- lapply(table[coded], factor)
  # With one incomplete column, each sweep is already an independent draw.
  sweeps <- if (sum(sapply(table, anyNA)) > 1) 5 else 1
  drawn <- mice(table, m, maxit = sweeps, defaultMethod = c(method, "logreg", "polyreg", "polr"), printFlag = FALSE,
                remove.collinear = FALSE)
  complete(drawn, "all")
}

by_pan <- function(table) {
  incomplete <- sapply(table, anyNA)
  predictors <- make.predictorMatrix(table)
  predictors[, arguments[-(1:6)]] <- 2
  predictors[, arguments[6]] <- -2
  diag(predictors) <- 0
  drawn <- mice(table, m, ifelse(incomplete, "2l.pan", ""), predictors * incomplete, printFlag = FALSE,
                maxit = if (sum(incomplete) > 1) 5 else 1, remove.collinear = FALSE)
  complete(drawn, "all")
}

by_smcfcs <- function(table) {
  outcomes <- all.vars(as.formula(arguments[6])[[2]])
  kind <- function(name) {
    if (name %in% outcomes || !anyNA(table[[name]])) "" else if (two_valued(table[[name]])) "logreg" else "norm"
  }
  capture.output(drawn <- smcfcs(table, arguments[7], arguments[6], unname(sapply(names(table), kind)), m = m))
  drawn$impDatasets
}

all <- read.csv(arguments[1], stringsAsFactors = TRUE, na.strings = "")
draw <- switch(method, smcfcs = by_smcfcs, "2l.pan" = by_pan, by_mice)
seconds <- system.time(draws <- lapply(split(all[-1], all$.table), function(table) suppressWarnings(draw(table))))
write.csv(do.call(rbind, unlist(draws, recursive = FALSE)), arguments[2], row.names = FALSE)
cat(seconds[["elapsed"]])
