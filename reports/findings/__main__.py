"""Writes the pages of findings, their figures and the README's headline. From the project root: python reports/findings

Add --resume to keep the fits of an earlier, interrupted run.
"""

import re
import shutil
import sys
import time

import activity
import joint
import kaokoland_estimates
import literature
import next_survey
import population
import questions
import regions
import summary
import yap
from common import REPORTS, RUNS

BACK = "This is a page of [the findings](findings.md). Estimates are medians with 89% intervals."
PAGES = {
    "kaokoland": [kaokoland_estimates.page],
    "literature": [literature.page],
    "questions": [questions.page],
    "checks": [
        lambda: "# Kaokoland: checks that could fail",
        activity.section,
        regions.region_section,
        regions.season_section,
    ],
    "next-survey": [next_survey.page],
    "yap": [yap.page],
    "joint": [lambda: "# Kaokoland and Yap together", joint.section, population.section],
}


def main() -> None:
    started = time.perf_counter()
    if "--resume" not in sys.argv:
        shutil.rmtree(RUNS, ignore_errors=True)
    pages = {}
    for name, parts in PAGES.items():
        title, rest = "\n\n".join(part().strip() for part in parts).split("\n\n", 1)
        pages[REPORTS / f"findings-{name}.md"] = f"{title}\n\n{BACK}\n\n{rest}\n"
    pages[REPORTS / "findings.md"] = summary.page()
    readme = REPORTS.parent / "README.md"
    marked = re.compile(r"(?<=<!-- headline -->\n).*?(?=\n<!-- end -->)", re.DOTALL)
    pages[readme] = marked.sub(lambda _: summary.headline(), readme.read_text(encoding="utf-8"))
    for path, text in pages.items():
        path.write_text(text, encoding="utf-8")
    print(f"Wrote {REPORTS / 'findings.md'} in {(time.perf_counter() - started) / 60:.1f} minutes")


if __name__ == "__main__":
    main()
