"""`ftqlbm report`: draw the figures and the page again from stored results."""

import argparse

import ftqlbm
from ftqlbm.common.errors import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="the folder of a run, an audit or a flow")


def execute(args: argparse.Namespace) -> None:
    print(f"Wrote {printable(ftqlbm.write_report(args.folder))}")
