"""Record what lavaan and psych give for the cases of named_cases.py. It needs R with both.

PYTHONPATH=tests python tests/files/lavaan/write.py FOLDER_OF_THE_PUBLIC_DATA
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd
from named_cases import NAMES, case

R_PROGRAM = """
suppressMessages(library(lavaan))
given <- commandArgs(TRUE)
rows <- read.csv(given[1])
bifactor <- given[3] == "True"
gaps <- if (anyNA(rows)) "ml" else "listwise"
fit <- cfa(given[2], rows, std.lv = TRUE, orthogonal = bifactor, missing = gaps)
show <- function(name, values) cat(name, format(values, digits = 8), "\\n")
measures <- c("chisq", "df", "pvalue", "logl", "cfi", "tli", "rmsea", "rmsea.ci.lower", "rmsea.ci.upper",
              "srmr", "aic", "bic", "npar")
for (name in measures) show(name, fitMeasures(fit, name))
show("lavaan", as.character(packageVersion("lavaan")))
table <- standardizedSolution(fit)
table$raw <- parameterEstimates(fit)$est
write.csv(table, given[1])
if (bifactor && !anyNA(rows)) {
    units <- as.data.frame(scale(rows) * sqrt(nrow(rows) / (nrow(rows) - 1)))  # psych expects these.
    omega <- psych::omegaFromSem(cfa(given[2], units, std.lv = TRUE, orthogonal = TRUE), plot = FALSE)
    show("psych_total", omega$omega.group$total)
    show("psych_specific", omega$omega.group$group[-1])
    show("psych_hierarchical", omega$omega)
}
"""


def syntax(rows, pattern, bifactor, covariates):
    factors = ({"F1": list(rows)} if bifactor else {}) | pattern
    lines = [f"{name} =~ {' + '.join(items)}" for name, items in factors.items()]
    if covariates is not None:
        lines += [f"{item} ~ {' + '.join(covariates)}" for item in rows]
    elif (
        not bifactor and sum(map(len, pattern.values())) == rows.shape[1]
    ):  # Omega of the first scale, as a defined parameter.
        name, items = next(iter(pattern.items()))
        lines[0] = f"{name} =~ {' + '.join(f'l{item} * {item}' for item in items)}"
        lines += [f"{item} ~~ e{item} * {item}" for item in items]
        common = f"({' + '.join(f'abs(l{item})' for item in items)})^2"
        lines.append(f"omega := {common} / ({common} + {' + '.join(f'e{item}' for item in items)})")
    return "\n".join(lines)


def figures(own, folder):
    program, data = folder / "fit.R", folder / "rows.csv"
    program.write_text(R_PROGRAM)
    pd.concat([own.rows, own.covariates], axis=1).to_csv(data, index=False)
    printed = subprocess.check_output(["Rscript", program, data, syntax(*own), str(own.bifactor)], text=True)
    found = {
        name: values if name == "lavaan" else list(map(float, values))
        for name, *values in map(str.split, printed.splitlines())
    }
    table = pd.read_csv(data).fillna({"rhs": ""}).round(6)
    return found | {"parameters": table[["lhs", "op", "rhs", "raw", "est.std", "se"]].to_numpy().tolist()}


with tempfile.TemporaryDirectory() as scratch:
    recorded = {name: figures(case(name, Path(sys.argv[1]).joinpath), Path(scratch)) for name in NAMES}
lines = (f"{json.dumps(name)}: {json.dumps(own)}" for name, own in recorded.items())
Path(__file__).with_name("figures.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
