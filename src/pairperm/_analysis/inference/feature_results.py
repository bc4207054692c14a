"""What a test finds for some features."""

from dataclasses import dataclass, fields

import numpy as np

from pairperm._methods.shared.method import Method


@dataclass(frozen=True)
class FeatureResults:
    """The results in the caller's unit and direction, with one value for each feature."""

    statistic: np.ndarray
    estimate: np.ndarray
    se: np.ndarray
    df: np.ndarray
    weight: np.ndarray
    tolerance: np.ndarray
    coarse: np.ndarray  # whether rounding in the input can visibly raise the p-value
    dwarfed: np.ndarray  # whether a few huge values leave the rest no digits to count with
    constant: np.ndarray
    pvalue: np.ndarray
    pvalue_se: np.ndarray
    # The two tails; a two-sided p-value is twice the smaller.
    greater: np.ndarray
    less: np.ndarray
    null_size: np.ndarray
    details: dict[str, np.ndarray]
    diagnostics: dict[str, np.ndarray]  # flags, by the names that the method gives them

    @classmethod
    def of_nothing(cls) -> "FeatureResults":
        kinds = {"constant": bool, "coarse": bool, "dwarfed": bool}
        arrays = {field.name: np.zeros(0, kinds.get(field.name, float)) for field in fields(cls)}
        return cls(**{**arrays, "details": {}, "diagnostics": {}})  # type: ignore[arg-type]

    @classmethod
    def of_product(
        cls, method: Method, pairs: "FeatureResults", unpaired: "FeatureResults"
    ) -> "FeatureResults":
        """Combine two parts' results. The statistic is that of the part with the larger p-value."""

        def combined(larger: np.ndarray) -> np.ndarray:
            # In floats, 0.1² is above 0.01, and would not reject at that level.
            pvalues = method.pvalue_from_parts(larger)
            return np.where(
                np.isclose(pvalues, pvalues.round(12), 1e-15, 0), pvalues.round(12), pvalues
            )

        weaker = pairs.pvalue >= unpaired.pvalue
        larger, nothing = np.maximum(pairs.pvalue, unpaired.pvalue), pairs.pvalue * np.nan
        parts = {"pairs": pairs, "singles": unpaired}
        return cls(
            statistic=np.where(weaker, pairs.statistic, unpaired.statistic),
            estimate=nothing,
            se=np.minimum(pairs.se, unpaired.se),
            df=pairs.df,
            weight=nothing,
            tolerance=np.maximum(pairs.tolerance, unpaired.tolerance),
            coarse=pairs.coarse | unpaired.coarse,
            dwarfed=pairs.dwarfed | unpaired.dwarfed,
            constant=pairs.constant & unpaired.constant,
            pvalue=combined(larger),
            pvalue_se=2 * larger * np.where(weaker, pairs.pvalue_se, unpaired.pvalue_se),
            greater=combined(np.maximum(pairs.greater, unpaired.greater)),
            less=combined(np.maximum(pairs.less, unpaired.less)),
            null_size=pairs.null_size + unpaired.null_size,
            diagnostics={},
            details={
                f"{what}_{name}": getattr(part, what)
                for what in ("statistic", "pvalue")
                for name, part in parts.items()
            },
        )
