"""What the commands that save tables and a page have in common."""

from pathlib import Path

from calib._cli.arguments import Parser, path, whole_number


def add_saving(parser: Parser) -> None:
    parser.add_argument("--seed", type=whole_number, metavar="N", help="the same seed gives the same result")
    parser.add_argument("--out", type=path, metavar="DIR", help="default: a new folder under runs/")
    parser.add_argument("--overwrite", action="store_true", help="replace a finished result in --out")
    parser.add_argument(
        "--figures", nargs="+", default=(), choices=["svg", "pdf", "png"], help="save each figure as a file"
    )


def saved_in(folder: Path | None) -> str:
    assert folder is not None
    return f"Saved in {folder}\nReport: {folder / 'report.html'}\n"
