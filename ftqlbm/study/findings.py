"""A study's result in one sentence. It claims a difference only where intervals are apart."""

from collections.abc import Mapping, Sequence
from typing import Any

from ftqlbm.study.comparison import Point, cells, label, score
from ftqlbm.study.tables import rate_text


def rates_finding(points: Sequence[Point]) -> str:
    """Speaks of the lowest p at which some layout's bit failure was seen often enough to judge."""
    groups = sorted(cells(points).items(), key=lambda item: (not item[0][1], item[0][1]))
    (noise, p, window), rivals = next((g for g in groups if _differ(g[1])), groups[-1])
    where = f"Under {noise} noise at p = {p:g} and window {window}"
    best = min(rivals, key=lambda r: score(r, "bit_failure"))
    if len(rivals) == 1:
        return (
            f"{where}, {label(best)} has a bit failure of {_said(best, 'bit_failure')} and an "
            f"infidelity of {_said(best, 'infidelity')} per site per step."
        )
    if not _differ(rivals):
        return (
            f"{where}, the layouts' bit failures cannot be told apart: the lowest is "
            f"{_said(best, 'bit_failure')} per site per step."
        )
    level = [r for r in rivals if r["bit_failure"]["low"] <= best["bit_failure"]["high"]]
    behind = sorted((r for r in rivals if r not in level), key=lambda r: score(r, "bit_failure"))
    others = [behind[0]] if len(behind) == 1 else [behind[0], behind[-1]]
    names = list(dict.fromkeys(r["layout"] if len(level) > 1 else label(r) for r in level))
    purest = min(rivals, key=lambda r: score(r, "infidelity"))
    return (
        f"{where}, bit failure per site per step is lowest for {' and '.join(names)}, "
        f"at {_said(best, 'bit_failure')}{' at best' * (len(level) > 1)}, against "
        + " and ".join(f"{_said(r, 'bit_failure')} for {label(r)}" for r in others)
        + f"; the lowest infidelity is {_said(purest, 'infidelity')}, for {label(purest)}."
    )


def break_even_finding(points: Sequence[Point], comparison: Mapping[str, Any]) -> str:
    def paying(metric: str, cost: str) -> int:
        chosen = [c for c in comparison["cells"] if (c["metric"], c["cost"]) == (metric, cost)]
        return sum(bool(cell["check_pays"]) for cell in chosen)

    unlimited = [c["winners"][-1] for c in comparison["cells"] if c["metric"] == "bit_failure"]
    outright = [w for w in unlimited if w["point"] is not None and w["clear"]]
    wins = sum(points[winner["point"]]["checkpoint"] for winner in outright) // 2
    return (
        f"Of {len(cells(points))} settings of noise, p and window, a conservation check clearly "
        "beats every unchecked layout that costs no more on bit failure in "
        f"{paying('bit_failure', 'physical_qubits')} at equal qubits and "
        f"{paying('bit_failure', 'qubit_rounds')} at equal qubit-rounds, and on infidelity in "
        f"{paying('infidelity', 'physical_qubits')} and {paying('infidelity', 'qubit_rounds')}; "
        f"with no limit on cost it has clearly the lowest bit failure in {wins}."
    )


def _differ(rivals: Sequence[Point]) -> bool:
    best = min(rivals, key=lambda r: score(r, "bit_failure"))["bit_failure"]
    return any(rival["bit_failure"]["low"] > best["high"] for rival in rivals)


def _said(point: Point, metric: str) -> str:
    rate = point[metric]
    if not rate["high"]:
        return "exactly 0"
    return rate_text(rate) if rate["rate"] else rate_text(rate).replace("<", "below")
