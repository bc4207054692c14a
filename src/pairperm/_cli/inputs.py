"""Which reader the files and flags of the command test call for."""

from pairperm._cli.terminal import refuse
from pairperm._files.cells.rows import Format
from pairperm._files.layouts.choice import Choice
from pairperm._files.layouts.loaded import Loaded
from pairperm._files.layouts.matrices import read_two_tables, read_with_samples
from pairperm._files.layouts.one_table import read_file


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
        remedy = "with a single table; give a second file, or --samples"
        refuse({"--by-position": by_position, "--features-in-rows": in_rows}, remedy)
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
