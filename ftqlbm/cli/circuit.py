"""`ftqlbm circuit`: print a layout's circuit costs, and export the circuit."""

import argparse

import ftqlbm
from ftqlbm.cli.arguments import add_site_arguments
from ftqlbm.common.errors import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_site_arguments(parser)
    parser.add_argument("--out", metavar="FILE", help="write FILE.json (Cirq) or FILE.qasm")


def execute(args: argparse.Namespace) -> None:
    options = {key: getattr(args, key) for key in ("layout", "distance", "collision", "out")}
    built = ftqlbm.circuit(args.lattice, args.bits, **options)
    costs, physical = built.step.costs(), built.physical_qubits
    print(printable(f"{built.step.lattice.name} at {args.bits} bits, layout {args.layout}"))
    print(f"\n{'qubits':<14}{'logical':>10}{'physical':>12}")
    for role, count in costs.qubits.items():
        print(f"  {role:<12}{count:>10,}{physical[role]:>12,}")
    print(f"  {'total':<12}{sum(costs.qubits.values()):>10,}{sum(physical.values()):>12,}")
    print(f"\n{'gates':<14}{sum(costs.gates.values()):>10,}")
    for gate, count in costs.gates.items():
        print(f"  {gate:<12}{count:>10,}")
    print(f"\n{'depth':<14}{costs.depth:>10,}")
    factories = f" and {built.factory_qubits:,} more qubits in Toffoli factories"
    print(
        f"\nWith noisy gates and a window of one round, a step takes {built.rounds:,.0f} round(s)"
        f"{factories if built.factory_qubits else ''}."
    )
    if args.out:
        print(printable(f"The logical circuit is in {args.out}"))
