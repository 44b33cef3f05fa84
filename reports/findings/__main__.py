"""Writes reports/findings.md, its figures and the README's headline. From the project root: python reports/findings

Add --resume to keep the fits of an earlier, interrupted run.
"""

import re
import shutil
import sys
import time

import joint
import next_survey
import population
import questions
import variants
from common import REPORTS, RUNS

OPENING = """# Findings

What two surveys of gonorrhoea can say: Kaokoland, Namibia, in 2009 (Hazel 2012), and Yap, Micronesia, in 1930
(Cassels 2004, 2005). `python reports/findings` writes this page and every number in it. Estimates are medians with
89% intervals, and hold only if the models do. Every fit converged.
"""


def main() -> None:
    started = time.perf_counter()
    if "--resume" not in sys.argv:
        shutil.rmtree(RUNS, ignore_errors=True)
    sections = [module.section().strip() for module in (questions, variants, joint, population, next_survey)]
    (REPORTS / "findings.md").write_text("\n\n".join([OPENING.strip(), *sections]) + "\n", encoding="utf-8")
    readme = REPORTS.parent / "README.md"
    marked = re.compile(r"(?<=<!-- headline -->\n).*?(?=\n<!-- end -->)", re.DOTALL)
    text = marked.sub(lambda _: questions.headline(), readme.read_text(encoding="utf-8"))
    readme.write_text(text, encoding="utf-8")
    print(f"Wrote {REPORTS / 'findings.md'} in {(time.perf_counter() - started) / 60:.1f} minutes")


if __name__ == "__main__":
    main()
