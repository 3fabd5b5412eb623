"""Prints how far `mos_scrambled` is from the MOS that the twins measure on the clear stream.

python -m tools.scrambled [--seeds N ...] [--cases] [--fit]

With --fit it tries a grid of constants on other streams, and prints the best, to be copied to
`probe/quality/scrambled_damage.py`. The twins' scores are kept, as in `tools.single_bursts`.
"""

import argparse
import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from statistics import correlation, fmean
from typing import NamedTuple
from unittest.mock import patch

from probe.pipeline import Pipeline
from probe.quality import scrambled_damage
from probe.quality.mos_table import load_table
from probe.quality.pooling import Pool
from probe.quality.scrambled import ScrambledScorer
from probe.quality.scrambled_damage import Constants
from probe.settings import Settings
from probe.transport.demux import Demux
from probe.transport.records import Pes, Service, ServiceList, Traffic
from tools import markdown
from tools.scrambled.forms import AS_SENT, FORMS, WITHOUT_FLAGS, scrambled
from tools.scrambled.material import Case, cases

_FIT_SEEDS, _JUDGE_SEEDS = (1, 2, 3), (11, 12)
_GRID = ((0.3, 0.4, 0.5), (3.0, 4.0, 6.0), (1.2, 1.8, 2.7), (0.02, 0.03))
_BANDS = ((4.69, "Clean"), (3.5, "3.5 to 4.7"), (2.0, "2 to 3.5"), (0.0, "Under 2"))


class _Outcome(NamedTuple):
    group: str
    damage: str
    form: str
    measured_mos: float
    mos: float | None


def _mos_scrambled(stream: bytes, pid: int) -> float | None:
    pipeline = Pipeline(Settings(decode="never"))
    pipeline.feed(stream)
    pipeline.finish()
    services = pipeline.take_summary().services
    return next((each.mos_scrambled for each in services if each.video_pid == pid), None)


def _band(outcome: _Outcome) -> str:
    return next(name for least, name in _BANDS if outcome.measured_mos >= least)


def _table(
    title: str, outcomes: Sequence[_Outcome], key: Callable[[_Outcome], str]
) -> Iterator[str]:
    groups: dict[str, list[_Outcome]] = defaultdict(list)
    for each in outcomes:
        groups[key(each)].append(each)
    header = [title, "Streams", "Null", "Mean error", "Bias", "Largest error"]
    return markdown.table(header, ([name, *_figures(group)] for name, group in groups.items()))


def _figures(group: Sequence[_Outcome]) -> list[str]:
    errors = [each.mos - each.measured_mos for each in group if each.mos is not None]
    counts = [str(len(group)), str(len(group) - len(errors))]
    if not errors:
        return [*counts, "", "", ""]
    sizes = [abs(error) for error in errors]
    return [*counts, f"{fmean(sizes):.2f}", f"{fmean(errors):+.2f}", f"{max(sizes):.2f}"]


def _judge(seeds: Sequence[int], *, prints_cases: bool) -> None:
    outcomes = []
    for case in cases(seeds, to_fit=False):
        for form in FORMS:
            mos = _mos_scrambled(scrambled(case.stream, case.pid, form), case.pid)
            outcomes.append(_Outcome(case.group, case.damage, form, case.measured_mos, mos))
            if prints_cases:
                print(f"{case.name}, {case.damage}, {form}: {case.measured_mos:.2f} {mos}")
    as_sent = [each for each in outcomes if each.form == AS_SENT]
    by_mos = sorted(as_sent, key=lambda each: -each.measured_mos)
    for table in (
        _table("Form", outcomes, lambda each: each.form),
        _table("Streams, as sent", as_sent, lambda each: each.group),
        _table("Damage", as_sent, lambda each: each.damage),
        _table("Measured MOS", by_mos, _band),
    ):
        print(*table, "", sep="\n")
    pairs = [(each.measured_mos, each.mos) for each in as_sent if each.mos is not None]
    print(f"Pearson, as sent: {correlation(*zip(*pairs, strict=True)):.3f}")


class _Outlined(NamedTuple):
    """A case that is demultiplexed once, and scored for every point of the grid."""

    service: Service
    packets: list[Pes]
    measured_mos: float


def _outlined(case: Case, form: str) -> _Outlined:
    demux = Demux()
    events = demux.feed(scrambled(case.stream, case.pid, form)) + demux.finish()
    listed = [each for e in events if isinstance(e, ServiceList) for each in e.services]
    service = next(each for each in reversed(listed) if each.video_pid == case.pid)
    packets = [each for each in events if isinstance(each, Pes) and each.pid == case.pid]
    return _Outlined(service, packets, case.measured_mos)


def _mean_error(constants: Constants, material: Sequence[_Outlined]) -> float:
    table, errors = load_table(), []
    with patch.object(scrambled_damage, "FITTED", constants):
        for service, packets, measured_mos in material:
            scorer = ScrambledScorer(service, lambda: Pool(table))
            for pes in packets:
                scorer.push(pes)
            scorer.flush()
            if (mos := scorer.take_period(Traffic()).mos) is not None:
                errors.append(abs(mos - measured_mos))
    return fmean(errors)


def _fit(seeds: Sequence[int]) -> None:
    forms = itertools.cycle((AS_SENT, AS_SENT, WITHOUT_FLAGS))
    material = [_outlined(case, next(forms)) for case in cases(seeds, to_fit=True)]
    grid = itertools.starmap(Constants, itertools.product(*_GRID))
    error, best = min((_mean_error(constants, material), constants) for constants in grid)
    print(f"FITTED = {best}\nMean error {error:.3f} on the {len(material)} streams of the fit")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", metavar="N", help="of the damage")
    parser.add_argument("--cases", action="store_true", help="print each stream too")
    parser.add_argument("--fit", action="store_true", help="fit the constants")
    arguments = parser.parse_args()
    if arguments.fit:
        _fit(arguments.seeds or _FIT_SEEDS)
    else:
        _judge(arguments.seeds or _JUDGE_SEEDS, prints_cases=arguments.cases)


if __name__ == "__main__":
    main()
