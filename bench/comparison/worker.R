# Runs one R solver on one input, with the arguments and the output of worker.py.
arguments <- commandArgs(TRUE)
solver <- arguments[1]
is_data <- arguments[2] == "data"
rows <- as.integer(arguments[4])
columns <- as.integer(arguments[5])

if (solver != "factanal" && !requireNamespace(solver, quietly = TRUE)) {
  cat("all missing\n")
  quit()
}
values <- matrix(readBin(arguments[3], "double", rows * columns), rows, columns, byrow = TRUE)

# Each is spared the rotation and the scores that it would compute by default.
fit <- function(k) {
  switch(solver,
    factanal = if (is_data) factanal(values, k, rotation = "none") else factanal(covmat = values, factors = k, rotation = "none"),
    fad = if (is_data) fad::fad(values, k, rotation = "none") else fad::fad(covmat = values, factors = k, n.obs = 5000, rotation = "none"),
    psych = psych::fa(if (is_data) cor(values) else values, k, fm = "ml", rotate = "none", warnings = FALSE)
  )
}

status_bytes <- function(field) {
  1024 * as.numeric(gsub("\\D", "", grep(field, readLines("/proc/self/status"), value = TRUE)))
}

measure <- function(k) {
  linux <- file.exists("/proc/self/clear_refs")
  gc()
  if (linux) cat("5", file = "/proc/self/clear_refs")
  before <- if (linux) status_bytes("VmRSS") else NaN
  times <- c()
  while (length(times) < 50 && sum(times) < 0.25 * (if (length(times) < 3) 3 else 1)) {
    start <- Sys.time()
    model <- suppressMessages(suppressWarnings(fit(k)))
    times <- c(times, as.numeric(Sys.time() - start, units = "secs"))
    if (length(times) == 1) extra <- if (linux) status_bytes("VmHWM") - before else NaN
  }
  writeBin(as.vector(t(cbind(unclass(model$loadings), model$uniquenesses))), file.path(arguments[6], k))
  paste(min(times), extra)
}

cat("ready\n")
flush(stdout())
for (k in as.integer(arguments[-(1:6)])) {
  invisible(capture.output(line <- tryCatch(measure(k), error = function(e) paste("error", gsub("\\s+", " ", conditionMessage(e))))))
  cat(k, line, "\n")
  flush(stdout())
}
