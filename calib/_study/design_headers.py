"""Unused columns that look like a survey's weights, clusters or strata."""

import re
from collections.abc import Sequence

from calib._declare.study_file import SurveySpec
from calib._errors import Doubt
from calib._numbers import listed
from calib._read.header import header_key
from calib._read.table import Table
from calib._study.guesses import A_SHARE

_WEIGHT = re.compile(
    r"weight|wei?gh?t|wgt|wght|^wt|wt[0-9]*$|(?<![a-z])wt|^btwt|pond[eé]r|^poids|gewicht|^peso|^fexp|expansion"
    r"|^(?:[hms]?v|d)005|^hiv05$|^h[ab]69$|^hv028$|^w (?:final|int|mec|sample)|^i?p?w$|^sw$|^(?:ip|fw|pw)[a-z]?w[0-9]*$"
)
_BODY = re.compile(
    r"body|birth|\bkg\b|\bkgs\b|\blbs?\b|gram|bmx|overweight|underweight|for.age|for.height|loss|gain"
)
_CLUSTER = re.compile(r"cluster|psu|^[hm]?v0(?:01|21)$|^hivclust$|^varunit$|^ea(?: id| code)?$")
_STRATUM = re.compile(r"strat(?:um|a|e|ification)?$|^[hm]?v02[23]$|^sdmvstra$|ststr")


def design_like(headers: Sequence[str]) -> dict[str, list[str]]:
    """The headers that look like each part of a survey's design."""
    keys = {header: header_key(header) for header in headers}
    weights = [h for h, key in keys.items() if _WEIGHT.search(key) and not _BODY.search(key)]
    return {
        "weight": [header for header in weights if not A_SHARE.search(keys[header])],
        "cluster": [h for h, key in keys.items() if _CLUSTER.search(key) and h not in weights],
        "stratum": [h for h, key in keys.items() if _STRATUM.search(key) and h not in weights],
    }


def unused_design(table: Table, spec: SurveySpec, used: Sequence[str]) -> list[str]:
    found, notes = design_like(table.other_headers), list[str]()
    effects = {
        "weight": ("everyone counts once", "a survey's sampling weights"),
        "cluster": ("people count as independent", "the clusters that were sampled"),
        "stratum": ("the sample counts as one stratum", "the strata that were sampled"),
    }
    for role, (effect, meaning) in effects.items():
        is_moot = (role != "weight" and spec.clustering) or (role == "stratum" and not used)
        if found[role] and role not in used and not is_moot:
            names = listed([f"'{header}'" for header in found[role]], 10)
            subject = f"The column {names} is" if len(found[role]) == 1 else f"The columns {names} are"
            which = "it holds" if len(found[role]) == 1 else "one holds"
            example = found[role][0] if len(found[role]) == 1 else "..."
            notes.append(
                Doubt(
                    f"{subject} not used: {effect}. If {which} {meaning}, "
                    f'set columns.{role} = "{example}" under [[survey]].'
                )
            )
    return notes
