"""A task's tallies as the driver needs them: summed for the table, and packed for the folder.

Thousands of workers make more blocks than one driver could add up and compress.
"""

from dataclasses import dataclass
from typing import NamedTuple

from pairperm._simulation.driver.incidents import Incident
from pairperm._simulation.driver.worker import Bundle, Worker
from pairperm._simulation.folder.store import Packed, pack
from pairperm._simulation.table.totals import Sums, sums_of


class Condensed(NamedTuple):
    sums: Sums  # with a row for each span
    packed: list[list[Packed]]  # for each span, if there is a folder
    incidents: list[Incident]
    seconds: float


@dataclass(frozen=True)
class CondensingWorker:
    worker: Worker
    packs: bool

    def __call__(self, bundles: tuple[Bundle, ...]) -> Condensed:
        done, spans = self.worker(bundles), [span for one in bundles for span in one.spans]
        sizes = [self.worker.settings.block(span.cell) for span in spans]
        return Condensed(
            sums_of(done.tallies, [span.stop - span.start for span in spans], sizes),
            list(map(pack, spans, done.tallies, sizes)) if self.packs else [],
            done.incidents,
            done.seconds,
        )
