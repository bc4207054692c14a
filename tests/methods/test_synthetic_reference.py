"""Every method against values from the literal formulas, which need no data from outside."""

import pandas as pd
import pytest
from reference_values import DATA, FILE

from pairperm._analysis.inputs.options import check_options
from pairperm._analysis.run import run_test
from pairperm._frames.pairing import read_arrays
from pairperm._methods import METHODS

VALUES = pd.read_csv(FILE, index_col="method")


@pytest.mark.filterwarnings("ignore::pairperm.DataWarning")
@pytest.mark.parametrize("name", [name for name, method in METHODS.items() if not method.variant])
def test_the_statistic_and_the_pvalue(name):
    assert name in VALUES.index, "Add the method's literal formula to tests/reference_values.py."
    method, expected = METHODS[name], VALUES.loc[name]
    alternative = "greater" if method.one_sided else "two-sided"
    options = check_options(name, alternative=alternative, rng=1, n_resamples=99_999)
    result = run_test(read_arrays(*DATA[expected.data], 0), options, 0.0)
    # The literal mixed model comes from an optimiser and from numerical derivatives.
    digits = 1e-4 if name.startswith("mixed-model") else 1e-10
    assert result.statistic == pytest.approx(expected.statistic, rel=digits)
    assert (result.resampling == "exact") == ("exact" in method.resampling)
    assert result.pvalue == pytest.approx(expected.pvalue, rel=digits, abs=7 * result.pvalue_se)
