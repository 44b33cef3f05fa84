"""How often each verdict gives false comfort or a false alarm, on generated problems with known answers."""

import sys
from pathlib import Path

import pandas as pd

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import known_verdicts

COUNT = int(sys.argv[1]) if len(sys.argv) > 1 else 50  # Of each kind.
KINDS = [kind for kind in known_verdicts.KINDS if kind.__name__ in sys.argv[2:]] or known_verdicts.KINDS


def rates(rows):
    bad, sound = rows[rows["deserved"]], rows[~rows["deserved"]]
    comfort, alarm = f"{(~bad['objected']).sum()} of {len(bad)}", f"{sound['objected'].sum()} of {len(sound)}"
    return pd.Series({"false comfort": comfort, "false alarm": alarm})


found = []
for kind in KINDS:
    for seed in range(COUNT):
        for check, (deserved, objected) in known_verdicts.scored(kind, seed).items():
            found.append({"kind": kind.__name__, "check": check, "deserved": deserved, "objected": objected})
            if deserved != objected:
                print(f"{kind.__name__} {seed}: {check} {'missed' if deserved else 'objected'}", flush=True)
table = pd.DataFrame(found)
for keys in (["kind", "check"], ["check"]):
    print(table.groupby(keys, sort=False).apply(rates).to_string(), end="\n\n")
