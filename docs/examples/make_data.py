"""Write the synthetic data of the worked examples to the current folder."""

import numpy as np
import pandas as pd


def trial():
    """Pressure falls by 3 in both arms, and by 7 more on the drug, which many do not tolerate."""
    rng, rows = np.random.default_rng(1), []
    for number in range(160):
        arm = ("drug", "placebo")[number % 2]
        level, pulse = rng.normal(150, 8), rng.normal(72, 7)
        baseline, later = level + rng.normal(0, 8, 2) - [0, 3 + 7 * (arm == "drug")]
        visits = {"baseline": baseline, "week 12": later}
        if rng.random() < (1 / (1 + np.exp((152 - baseline) / 3)) if arm == "drug" else 0.1):
            del visits["week 12"]
        for visit, pressure in visits.items():
            for name, value in (("systolic", pressure), ("pulse", pulse + rng.normal(0, 4))):
                rows.append((f"P{number + 1:03}", arm, visit, name, round(value)))
    table = pd.DataFrame(rows, columns=["patient", "arm", "visit", "parameter", "value"])
    table.to_csv("trial.csv", index=False)


def expression():
    """400 genes on a log scale. The first 20 are higher in tumours."""
    rng = np.random.default_rng(7)
    patients = {"normal": range(1, 23), "tumour": range(7, 32)}
    own = rng.normal(8, 1.5, (400, 1)) + rng.normal(0, 0.6, (400, 32))
    shift = 1.2 * (np.arange(400) < 20)
    columns, sheet = {}, []
    for tissue, numbers in patients.items():
        for number in numbers:
            name = f"S{len(sheet) + 1:02}"
            columns[name] = own[:, number] + rng.normal(0, 0.5, 400) + shift * (tissue == "tumour")
            sheet.append((name, f"P{number:02}", tissue))
    genes = pd.Index([f"G{number:03}" for number in range(1, 401)], name="gene")
    pd.DataFrame(columns, genes).round(3).to_csv("expression.csv")
    pd.DataFrame(sheet, columns=["sample", "patient", "tissue"]).to_csv("samples.csv", index=False)


if __name__ == "__main__":
    trial()
    expression()
