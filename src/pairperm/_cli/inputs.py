"""Which reader the files and flags of the command test call for."""

from pairperm._cli.terminal import refuse
from pairperm._files.choice import Choice
from pairperm._files.layouts import read_file
from pairperm._files.loaded import Loaded
from pairperm._files.matrices import read_two_tables, read_with_samples
from pairperm._files.rows import Format


def read_inputs(
    file: str,
    second: str | None,
    samples: str | None,
    given: Format,
    chosen: Choice,
    *,
    in_rows: bool,
    by_position: bool,
) -> Loaded:
    of_one_table = {"--value": chosen.value, "--by": chosen.by, "--average": chosen.average}
    if samples is not None:
        refuse(
            of_one_table | {"A second file": second, "--by-position": by_position}, "with --samples"
        )
        return read_with_samples(file, samples, given, chosen)
    if second is None:
        cure = "with a single table; give a second file, or --samples"
        refuse({"--by-position": by_position, "--features-in-rows": in_rows}, cure)
        return read_file(file, given, chosen)
    refuse(
        of_one_table | {"--condition": chosen.condition, "--between": chosen.between},
        "with two tables",
    )
    if in_rows:
        refuse(
            {"--x": chosen.x, "--y": chosen.y, "--id": chosen.subject}, "with --features-in-rows"
        )
    return read_two_tables([file, second], given, chosen, in_rows, by_position)
