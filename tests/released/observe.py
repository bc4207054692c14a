"""What the two promises cover, observed through the public names alone, on synthetic data.

Run as a script with a released pairperm on the path, this prints that release's record:

    git worktree add ../released 7501d6f
    PYTHONPATH=../released/src python tests/released/observe.py > tests/released/7501d6f.json

A record is never written again. A new release gets a new file beside it, named for its commit.
The records are those of 3c29825 (0.1.0), 7501d6f (0.2.0) and 2bd4aca (0.3.0).
"""

import contextlib
import functools
import inspect
import io
import json
import runpy
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import typer

import pairperm as pp
from pairperm._cli import app, main

PARTS = runpy.run_path(str(Path(__file__).with_name("recorded_parts.py")))
TWO_ARMS = [
    "permutation", "asymptotic", "lin-stivers", "kim", "derrick", "derrick-equal-var",
    "looney-jones", "weighted-z", "maritz", "paired-t", "sign-flip", "permutation-crossed",
    "permutation-randomised",
]  # fmt: skip
LATER = [
    "adaptive", "mixed-model", "mixed-model-observed", "relative-effect", "multiplication-mean",
    "multiplication-rank", "ekbohm", "bhoj", "samawi-vogel", "einsporn-habtzghi",
]  # fmt: skip
PERMUTED = [
    f"{name}-permuted" for name in (
        "asymptotic", "lin-stivers", "kim", "derrick", "derrick-equal-var", "looney-jones",
        "weighted-z", "paired-t", "mixed-model", "mixed-model-observed", "relative-effect",
        "ekbohm", "bhoj", "samawi-vogel",
    )
]  # fmt: skip
ONE_ARM = ["one-arm-wald", "one-arm-anova", "one-arm-mats"]
LAWS = ["normal", "exponential", "laplace", "asymmetric-laplace", "t", "log-normal", "chi-square"]
FIXED = {"sizes": [6, 4, 7], "rho": 0.5, "delta": [0, 0.8]}
RANDOM = {"n": 16, "missing_x": 0.3, "missing_y": 0.25, "rho": 0.5, "delta": [0, 0.8]}


def _study(design, methods="permutation", **keys):
    common = {"seed": 5, "runs": 530, "n_resamples": 299, "alpha": [0.05, 0.3]}
    return common | keys | {"methods": methods, "design": design}


STUDIES = {
    "fixed sizes": _study(FIXED, TWO_ARMS),
    "equal groups": _study(FIXED | {"sizes": [[10, 10, 10], [30, 10, 10]]}, n_resamples=1000),
    "small parts": _study(FIXED | {"sizes": [[8, 0, 0], [0, 5, 4], [2, 2, 2], [7, 6, 1]]}),
    "long keys": _study(FIXED | {"sizes": [40, 150, 120], "delta": 0.2}, runs=100),
    "every law": _study(FIXED | {"distribution": LAWS, "variance_ratio": 3, "delta": 0.8}),
    "rounded": _study(FIXED | {"round_to": [0.1, 1, 4]}, ["permutation", "kim", "maritz"]),
    "one arm": _study(FIXED | {"sizes": [[8, 6, 0], [8, 0, 6]]}, ONE_ARM),
    "random sizes": _study(RANDOM | {"missing_dependence": [0, 0.6]}, TWO_ARMS),
    "random and rounded": _study(RANDOM | {"round_to": 0.5}),
    "random and large": _study(RANDOM | {"n": [90, 300], "delta": 0.2}, runs=60),
    "intervals": _study(FIXED, ["permutation", "lin-stivers", "derrick"], intervals=True),
    "random intervals": _study(RANDOM, intervals=True, alternative="less", runs=200),
    "the paper's way": _study(FIXED, pvalue_rule="paper", block_size=1, weight="subjects", runs=90),
    "one-sided": _study(
        FIXED, ["permutation", "maritz", "derrick"], alternative="less", weight=0.3
    ),
    "own parts": _study(
        FIXED | {"distribution": PARTS["contaminated"]},
        ["permutation", PARTS["sign_test"], {"statistic": PARTS["mean_difference"]}],
        runs=150,
    ),
    "later methods": _study(FIXED, LATER, runs=200),
    "later methods, random sizes": _study(RANDOM, LATER, runs=120),
    "scores": _study(
        FIXED | {"distribution": ["binary(p=0.3)", "ordinal(levels=3)"]},
        ["permutation", "relative-effect", "multiplication-rank", "mixed-model"],
        runs=200,
    ),
    "proportions": _study(RANDOM | {"distribution": "binary(p=0.2)"}, "derrick-proportions"),
    "later intervals": _study(FIXED, ["mixed-model-observed", "ekbohm"], intervals=True, runs=200),
    "further measures": _study(
        RANDOM | {"missing_self": 0.4},
        ["kim", {"method": "permutation", "weight": 0.3}, "derrick-permuted"],
        estimates=True,
        reference="kim",
        size_adjusted=True,
    ),
    **{
        f"permuted, {values}, {sizes}": _study(design | more, methods, runs=120, n_resamples=99)
        for sizes, design in (("fixed sizes", FIXED), ("random sizes", RANDOM))
        for values, more, methods in (
            ("continuous", {}, PERMUTED),
            ("tied", {"round_to": 0.5}, PERMUTED),
            ("binary", {"distribution": "binary"}, [*PERMUTED, "derrick-proportions-permuted"]),
        )
    },
    "permuted intervals": _study(FIXED, ["kim-permuted", "derrick-permuted"], intervals=True),
}


_ROUNDED = ["se", "width", "bias", "rmse_se", "model_sd", "gain_se", "adjusted_rate"]


def simulated(name, backend):
    table = pp.simulate(STUDIES[name], backend)
    exact = [column for column in ("rejections", "undefined", "coverage") if column in table]
    return {
        "exact": {column: table[column].tolist() for column in exact},
        "close": {column: table[column].tolist() for column in _ROUNDED if column in table},
    }


def _data(sizes, features, decimals=None, gaps=0.0):
    """Made by a formula: NumPy does not promise to keep its random streams."""
    n1, n2, _ = sizes
    place = np.arange(1, 1 + 4 * sum(sizes) * features).reshape(4, sum(sizes), features)
    first, second, *chances = (place * place * 7919 % 10007 + 0.5) / 10007
    x, y = 0.3 - np.log(first), np.log(second / (1 - second)) / 2 - np.log(first)
    x[n1 + n2 :], y[n1 : n1 + n2] = np.nan, np.nan
    x[chances[0] < gaps], y[chances[1] < gaps] = np.nan, np.nan
    return (x, y) if decimals is None else (x.round(decimals), y.round(decimals))


DATA = {
    "plain": _data((7, 4, 5), 3),
    "tied": _data((9, 6, 4), 3, decimals=0),
    "holey": _data((15, 0, 0), 12, decimals=1, gaps=0.25),
    "float32": tuple(arm.astype(np.float32) + 1000 for arm in _data((7, 4, 5), 3)),
    "long": _data((40, 150, 120), 2),
    "one arm": _data((8, 6, 0), 3),
    "binary": tuple(np.minimum(np.abs(arm), 1) for arm in _data((30, 9, 8), 3, decimals=0)),
}
_SEEDED = {"n_resamples": 399, "rng": 5}
_permutation = functools.partial(pp.permutation_test, **_SEEDED)


# name: (the test, its data, what else to ask of the result)
def _two_groups(x, y, **keys):
    return pp.two_group_test(x, y, np.arange(len(x)) % 2, baseline="y", **_SEEDED, **keys)


TESTS = {
    **{
        f"{resampling}, {data}": (
            functools.partial(_permutation, resampling=resampling),
            data,
            more,
        )
        for resampling in ("exact", "monte-carlo", "crossed")
        for data, more in (
            ("plain", ("quantile", "inversion", "max-t")),
            ("tied", ("quantile", "randomised")),
            ("holey", ("holm", "bh")),
            ("float32", ()),
            ("long", ()),
        )
        if (resampling, data) != ("exact", "long")
    },
    "auto": (_permutation, "long", ()),
    "the paper's rule": (
        functools.partial(_permutation, pvalue_rule="paper", mu=0.5, weight="subjects"),
        "tied",
        ("quantile",),
    ),
    "one-sided": (functools.partial(_permutation, alternative="less", weight=0.2), "tied", ()),
    "equivalence": (functools.partial(pp.equivalence_test, margin=(-1, 2), **_SEEDED), "tied", ()),
    "maritz": (functools.partial(pp.maritz_test, **_SEEDED), "holey", ("inversion",)),
    **{
        form: (functools.partial(pp.one_arm_test, statistic=form, **_SEEDED), "one arm", ())
        for form in ("wald", "anova", "mats")
    },
    **{
        name: (getattr(pp, f"{name}_test"), "holey", (None,))
        for name in ("asymptotic", "lin_stivers", "kim", "derrick", "looney_jones", "weighted_z")
    },
    **{
        name: (getattr(pp, f"{name}_test"), "plain", (None,))
        for name in ("mixed_model", "rank", "ekbohm", "bhoj", "samawi_vogel")
    },
    "proportions": (pp.proportions_test, "binary", (None,)),
    **{
        f"{name}, {law}": (
            functools.partial(getattr(pp, f"{name}_test"), resampling=law, **_SEEDED),
            "tied",
            (),
        )
        for name in ("adaptive", "einsporn_habtzghi", "multiplication")
        for law in ("exact", "monte-carlo")
    },
    "multiplied ranks": (
        functools.partial(pp.multiplication_test, statistic="rank", **_SEEDED),
        "tied",
        (),
    ),
    "sequential": (
        functools.partial(_permutation, resampling="sequential", mu=-1, max_resamples=20_000),
        "holey",
        (),
    ),
    **{
        f"two groups, {law}": (functools.partial(_two_groups, resampling=law), "plain", (None,))
        for law in (None, "monte-carlo")
    },
    **{
        f"{name} permuted, {law}, {data}": (
            functools.partial(getattr(pp, f"{name}_test"), resampling=law, **_SEEDED),
            data,
            (None,),
        )
        for name in ("derrick", "rank")
        for law, data in (
            ("auto", "tied"),
            ("exact", "one arm"),
            ("monte-carlo", "holey"),
            ("monte-carlo", "long"),
        )
    },
    "own statistic": (
        functools.partial(_permutation, statistic=PARTS["mean_difference"]),
        "plain",
        (),
    ),
}


def analysed(name, backend):
    test, data, more = TESTS[name]
    result = test(*DATA[data], backend=backend)
    exact, close = {}, {"estimate": result.estimate, "pvalue_se": result.pvalue_se}
    (exact if result.resampling else close)["pvalue"] = result.pvalue
    for what in more:
        if what in ("max-t", "holm", "bh"):
            close[what] = result.adjusted_pvalue(what)
        elif what == "randomised":
            close[what] = result.randomised_test(0.2)
        else:
            close[what or "interval"] = result.confidence_interval(0.8, what)
    return {
        kind: {key: np.ravel(values).tolist() for key, values in found.items()}
        for kind, found in (("exact", exact), ("close", close))
    }


def drawn(backend):
    signs, order = (
        np.asarray(draw(3, 40, rng=5, backend=backend))
        for draw in (pp.random_signs, pp.random_permutations)
    )
    keys = {"rho": 0.5, "missing": 0.2, "runs": 600, "n_resamples": 199, "backend": backend}
    power = pp.power(30, 0.5, rng=5, **keys)
    return {
        "exact": {
            "signs": signs.ravel().tolist(),
            "permutations": order.ravel().tolist(),
            "power": [power.power, power.complete_pairs_power],
        },
        "close": {"replay": np.ravel(pp.replay(STUDIES["random sizes"], 1, 17)).tolist()},
    }


def _parameters(function):
    """Each parameter with its default, and its position if it can be given by position."""
    found = []
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        text = parameter.name + (
            "" if parameter.default is parameter.empty else f"={parameter.default!r}"
        )
        found.append(text if parameter.kind is parameter.KEYWORD_ONLY else f"{place}: {text}")
    return found


def _printed(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.suppress(SystemExit):
        main([str(argument) for argument in arguments])
    return out.getvalue()


def _outputs():
    """The keys and columns of what the command line prints."""
    small = ["--difference", 2, "--runs", 50, "--seed", 1, "--json"]
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        x, y = DATA["plain"]
        pd.DataFrame({"x": x[:, 0], "y": y[:, 0]}).to_csv("one.csv", index=False)
        for name, arm in (("x.csv", x), ("y.csv", y)):
            pd.DataFrame(arm, columns=list("abc")).rename_axis("id").to_csv(name)
        every = json.loads(_printed("test", "one.csv", "--method", "all", "--json"))
        return {
            "test": json.loads(_printed("test", "one.csv", "--json", "--randomised", 0.1)),
            "test --margin": json.loads(_printed("test", "one.csv", "--json", "--margin", 1)),
            "test --method all": [f"{i}: {record['method']}" for i, record in enumerate(every)],
            "test X Y": _printed("test", "x.csv", "y.csv").splitlines()[0].split(","),
            "power": json.loads(_printed("power", "--n", 9, *small)),
            "sample-size": json.loads(_printed("sample-size", *small)),
        }


def surface():
    """Lists of facts, each of which must stay true."""
    facts = {"names": pp.__all__}
    x, y = DATA["plain"]
    one = pp.permutation_test(x[:, 0], y[:, 0])
    objects = [one, pp.equivalence_test(x, y, 1), one.null_distribution()]
    for name in pp.__all__:
        if inspect.isfunction(member := getattr(pp, name)):
            facts[name] = _parameters(member)
        elif inspect.isclass(member) and issubclass(member, BaseException):
            facts[name] = [base.__name__ for base in member.__mro__]
    for value in objects:
        kind = type(value).__name__
        facts[kind] = [name for name in dir(value) if not name.startswith("_")]
        for name in facts[kind]:
            if inspect.ismethod(member := getattr(value, name)):
                facts[f"{kind}.{name}"] = _parameters(member)
    for kind in (pp.ConfidenceInterval, pp.RandomisedTest):
        facts[kind.__name__] = _parameters(kind)
    keys = pp.Study(design={"n": 9}).model_dump()
    facts["study keys"] = [f"{k}={v!r}" for k, v in (keys.pop("design") | keys).items()]
    table = pp.simulate(STUDIES["intervals"], runs=10)
    facts["study columns"], facts["study attrs"] = table.columns, table.attrs
    facts["Result columns"] = pp.derrick_test(x, y).to_frame().columns
    facts["EquivalenceResult columns"] = objects[1].to_frame().columns
    for name, command in typer.main.get_command(app).commands.items():
        facts[f"flags of {name}"] = [
            f"{flag}={option.default if not option.required else 'required'}"
            for option in command.params
            for flag in option.opts
        ]
    facts |= {f"output of {name}": keys for name, keys in _outputs().items()}
    return {name: list(values) for name, values in facts.items()}


if __name__ == "__main__":
    warnings.simplefilter("ignore", pp.DataWarning)
    record = {
        "surface": surface(),
        "studies": {name: simulated(name, "numpy") for name in STUDIES},
        "tests": {name: analysed(name, "numpy") for name in TESTS},
        "other": {"draws": drawn("numpy")},
    }
    sections = [
        f'"{section}": {{\n'
        + ",\n".join(f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in entries.items())
        + "\n}"
        for section, entries in record.items()
    ]
    print("{" + ",\n".join(sections) + "}")
