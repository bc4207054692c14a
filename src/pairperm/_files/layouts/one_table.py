"""x and y from one table, wide or long, as one comparison or several."""

from dataclasses import replace

from pairperm._files.cells.cell_values import AnswersError
from pairperm._files.cells.rows import Format
from pairperm._files.formats.opening import naming, read_bytes, read_table
from pairperm._files.layouts.between import hint_of_groups, read_arms
from pairperm._files.layouts.choice import Choice, filtered_columns, keep_where
from pairperm._files.layouts.comparisons import together
from pairperm._files.layouts.loaded import Loaded
from pairperm._files.layouts.long import outcome_of, read_long
from pairperm._files.layouts.strata import Roles
from pairperm._files.layouts.subjects import warn_if_no_pairs
from pairperm._files.layouts.wide import read_wide


def _read(source: str | bytes, given: Format, chosen: Choice) -> Loaded:
    wanted = (
        (*chosen.subject, chosen.condition, chosen.value)
        if chosen.is_long
        else (chosen.x, chosen.y)
    )
    table = read_table(source, given, [n for n in (*wanted, chosen.between) if n is not None])
    keep_where(table, chosen.where)
    by = [table.column(name, "--by") for name in dict.fromkeys(chosen.by)]
    subject = list(dict.fromkeys(table.column(name, "--id") for name in chosen.subject))
    flags = {"--condition": chosen.condition, "--value": chosen.value}
    taken = {flag: table.column(name, flag) for flag, name in flags.items() if name}
    arms = read_arms(table, chosen, subject, {*by, *taken.values()})
    roles = Roles(subject, by, filtered_columns(table, chosen), arms)
    found = list((read_long if chosen.is_long else read_wide)(table, chosen, roles))
    outcome = outcome_of(table, taken["--value"], by) if chosen.is_long else None
    loaded = together(found, [table], chosen, arms, list(map(table.label, by)), outcome=outcome)
    if chosen.is_long:
        warn_if_no_pairs(loaded.observations.x, loaded.observations.y)
    return loaded if arms or not by else replace(loaded, hints=hint_of_groups(table, by, subject))


def read_file(path: str, given: Format, chosen: Choice) -> Loaded:
    with naming(path):
        if chosen.between is None:
            return _read(path, given, chosen)
        source = read_bytes(path) if path == "-" else path  # a pipe can be read only once
        try:
            return _read(source, given, chosen)
        except AnswersError:
            # Only now, since other columns of yes and no would be taken for measurements.
            loaded = _read(source, replace(given, answers=True), chosen)
            return replace(loaded, notes=[*loaded.notes, "yes and no read as 1 and 0"])
