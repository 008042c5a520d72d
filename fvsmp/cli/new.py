"""fvsmp new: a commented case file to start from."""

import argparse
import shlex
from importlib import resources
from pathlib import Path

from fvsmp.cli.terminal import printable
from fvsmp.errors import InputError
from fvsmp.files.cases.writing import create


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", nargs="?", default="case.toml", metavar="FILE", help="default: case.toml")
    parser.add_argument(
        "--system", action="store_true", help="a plant of components, and not a model of states"
    )


def main(args: argparse.Namespace) -> int:
    path = Path(args.file)
    if path.suffix.lower() == ".py":
        raise InputError(f"{path}: the starter case is TOML; name it {path.with_suffix('.toml').name}")
    if not path.suffix and not path.is_dir():
        path = path.with_name(f"{path.name}.toml")
    starter = "plant.toml" if args.system else "starter.toml"
    create(path, resources.files("fvsmp.cli").joinpath(starter).read_text(encoding="utf-8"))
    print(printable(f"Wrote {path}. Solve it with: fvsmp run {shlex.quote(str(path))}"))
    return 0
