"""Time what `evidence.pictures` adds to the worker's measuring of a damaged recording."""

import argparse
from pathlib import Path

from probe.config.keys import MOST_PICTURE_KB
from probe.daemon.measuring.bench import Bench
from probe.daemon.measuring.orders import PARTIAL, TWINS
from probe.daemon.measuring.passes import Passes
from probe.pipeline import Pipeline
from probe.settings import Settings
from probe.video.damage.deferral import Batch


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recording", type=Path)
    batches: list[Batch] = []
    pipeline = Pipeline(Settings(faces=False, audit_interval_s=0), defer=batches.append)
    pipeline.feed(parser.parse_args().recording.read_bytes())
    pipeline.finish()
    for method in (TWINS, PARTIAL):
        benches = [
            Bench(Settings(faces=False, jpeg_bytes=size)) for size in (0, MOST_PICTURE_KB * 750)
        ]
        passes, cpu_s = Passes(), [0.0, 0.0]
        for batch in (each for each in batches if not each.stands_alone):
            if batch.frames:
                order = passes.order_for(batch, method, is_reduced=False)
            elif ending := passes.order_to_skip(batch):
                order = ending
            else:
                continue
            # In turns, so that the machine's load falls on both alike.
            for index, bench in enumerate(benches):
                cpu_s[index] += bench.do(order).cpu_s
        print(f"{method}: {cpu_s[0]:.2f} s, and {cpu_s[1] / cpu_s[0] - 1:+.0%} with pictures")


if __name__ == "__main__":
    main()
