"""Hedges and prices."""

from jaxhedge.presentation.documents import Document
from jaxhedge.presentation.screen import Screen, column, number

_DUST = 1e-9  # A leg this small beside the largest is rounding error.
MOST_ROWS = 40


def show_hedge(screen: Screen, document: Document) -> None:
    first, *others = document["claims"]
    screen.say(f"Hedge of {first}" + (f", and {len(others):,} more" if others else ""), bold=True)
    expiry = f" (expiry {document['expiry']})" if "expiry" in document else ""
    screen.say(
        f"{number(document['maturity'], 4)} years{expiry}, forward {number(document['forward_price'], 7)}, "
        f"{document['engine']} engine",
        attached=True,
    )
    if "density" in document:
        _show_density(screen, document)
    _show_legs(screen, document)
    screen.facts(_totals(document))
    if errors := document.get("errors_by_legs"):
        shown = errors[:MOST_ROWS]
        columns = {"legs": [str(count + 1) for count in range(len(shown))], "objective": column(shown)}
        paths = ", on the paths of the fit" if "standard_errors" in document else ""
        screen.table(columns, title=f"The best hedge with at most this many options{paths}")
    if "sensitivities" in document:
        rows = document["sensitivities"]
        columns = {name: [number(row[name]) for row in rows.values()] for name in ("rmse", "cost")}
        largest = [max((abs(w or 0.0) for w in row["weights"]), default=0.0) for row in rows.values()]
        columns = {"input": list(rows), **columns, "largest on a weight": [number(w) for w in largest]}
        screen.table(columns, left=["input"], title="Change for one unit of each input")
    if "bands" in document:
        _show_bands(screen, document)


def _show_density(screen: Screen, document: Document) -> None:
    strikes, values = document["density"]["strikes"], document["density"]["values"]
    step = 1 + len(strikes) // (2 * MOST_ROWS)
    title = "Options held for each unit of strike" + (f" (one strike in {step})" if step > 1 else "")
    screen.table({"strike": column(strikes[::step]), "density": column(values[::step])}, title=title)


def _show_legs(screen: Screen, document: Document) -> None:
    options = document["options" if "options" in document else "points"]
    dust = _DUST * max([abs(document["forward"]), *(abs(option["weight"]) for option in options)])
    traded = [option for option in options if abs(option["weight"]) > dust]
    legs = traded if len(traded) <= MOST_ROWS else _group(traded, MOST_ROWS // 2)
    legs = [{"cost": _cost(leg)} | leg for leg in legs]
    extras = [
        leg | {"kind": f"extra {index + 1}"} for index, leg in enumerate(document["extra"]) if leg["weight"]
    ]
    extras, netted = extras[:MOST_ROWS], extras[MOST_ROWS:]
    legs += [leg | {"cost": _cost(leg)} for leg in extras]
    if netted:
        weight, cost = sum(leg["weight"] for leg in netted), sum(_cost(leg) or 0.0 for leg in netted)
        legs.append({"kind": f"{len(netted):,} more extras", "weight": weight, "cost": cost})
    if abs(document["forward"]) > dust:
        legs.append(
            {
                "kind": "forward",
                "strike": document["forward_price"],
                "weight": document["forward"],
                "cost": 0.0,
            }
        )
    if document["bond"]:
        rest = document["cost"] - sum(leg["cost"] or 0.0 for leg in legs)
        legs.append({"kind": "bond", "weight": document["bond"], "cost": rest})
    if not legs:
        screen.say("The hedge holds nothing else." if "density" in document else "The hedge holds nothing.")
        return

    def amounts(key: str) -> list[str]:
        return [number(abs(leg[key]), 5) if key in leg else "" for leg in legs] + [""]

    columns = {
        "side": ["buy" if leg["weight"] > 0 else "sell" for leg in legs] + ["total"],
        "type": [leg["kind"] for leg in legs] + [""],
        "strike": [number(leg.get("strike", ""), 7) for leg in legs] + [""],
        "contracts": amounts("contracts"),
        "units": amounts("weight"),
        "price": amounts("price"),
        "cost": column([leg["cost"] for leg in legs] + [document["cost"]]),
    }
    if "density" in document:  # The strip's own cost is not in this table, so there is no total.
        columns = {name: cells[:-1] for name, cells in columns.items() if name != "cost"}
    screen.table({name: cells for name, cells in columns.items() if any(cells)}, left=["side", "type"])
    if len(traded) > MOST_ROWS:
        screen.say(
            f"{len(traded):,} of {len(options):,} options are traded, so each row nets a run of strikes. "
            "--orders and --json list them all, and limits.max_legs asks for fewer."
        )
    elif len(traded) < len(options):
        screen.say(f"{len(traded):,} of {len(options):,} options are traded.")
    for leg in extras:
        screen.say(f"{leg['kind']}: {leg['name']}", attached=leg is not extras[0])


def _cost(leg: Document) -> float | None:
    return leg["weight"] * leg["price"] if "price" in leg else None


def _group(options: list[Document], rows: int) -> list[Document]:
    """Neighbouring options of one kind, netted into about `rows` rows."""
    size, groups = -(-len(options) // rows), []
    for kind in dict.fromkeys(option["kind"] for option in options):
        alike = [option for option in options if option["kind"] == kind]
        for start in range(0, len(alike), size):
            run = alike[start : start + size]
            group = {
                key: sum(option[key] for option in run) for key in ("weight", "contracts") if key in run[0]
            }
            ends = dict.fromkeys(number(option["strike"]) for option in (run[0], run[-1]))
            cost = sum(_cost(option) or 0.0 for option in run)
            groups.append(group | {"kind": f"{kind}s", "strike": " to ".join(ends), "cost": cost})
    return groups


def _totals(document: Document) -> list[tuple[str, str, str]]:
    errors, spread = document.get("standard_errors", {}), document["claim_std"]
    share = f"{document['rmse'] / spread:.1%} of the claim's standard deviation" if spread else ""
    idle = [] if document["shadow_price"] else ["shadow_price"]
    idle += [] if "spread_paid" in document else ["objective"]
    at = document.get("worst_shortfall_at")
    rows = [
        ("cost", "Cost", ""),
        ("budget", "Budget", ""),
        ("spread_paid", "Spread paid", "part of the cost"),
        ("rmse", "Error (rmse)", share),
        ("objective", "Objective", "error and spread together"),
        ("rmse_floor", "Error floor", "no static hedge on the underlying does better"),
        ("claim_std", "Unhedged error", "the claim's standard deviation"),
        ("claim_mean", "Claim's mean", "real-world, not discounted"),
        ("worst_shortfall", "Worst shortfall", "" if at is None else f"with the underlying at {number(at)}"),
        ("shadow_price", "Shadow price", "fall in squared error for one more unit of budget"),
    ]
    return [
        (
            label,
            number(document[key]),
            "; ".join(filter(None, [_plus_minus(errors.get(key), document[key]), remark])),
        )
        for key, label, remark in rows
        if document.get(key) is not None and key not in idle
    ]


def _plus_minus(error: float | None, value: float) -> str:
    return f"+/- {number(error, 2)}" if error and error > 1e-9 * abs(value) else ""


def _show_bands(screen: Screen, document: Document) -> None:
    bands = document["bands"]
    rows = [
        (key, bands[key], bands[f"{key}_low"], bands[f"{key}_high"])
        for key in ("cost", "rmse", "bond", "forward")
    ]
    legs = zip(bands["strikes"], bands["weights"], bands["weights_low"], bands["weights_high"], strict=True)
    largest = sorted((leg for leg in legs if leg[1]), key=lambda leg: -abs(leg[1]))[:MOST_ROWS]
    rows += [(f"weight at {number(leg[0])}", *leg[1:]) for leg in sorted(largest)]
    columns = {name: [number(row[i]) for row in rows] for i, name in enumerate(["", "value", "low", "high"])}
    screen.table(columns, left=[""], title=f"{bands['level']:.0%} bands, from the uncertainty of the fit")


def show_price(screen: Screen, document: Document) -> None:
    screen.say(f"Prices at {number(document['maturity'], 4)} years ({document['engine']} engine)", bold=True)
    columns = {"price": column(document["prices"], 8)}
    if any(document["standard_errors"]):
        columns["standard error"] = [number(error, 2) for error in document["standard_errors"]]
    screen.table(columns | {"claim": document["claims"]}, left=["claim"])


def show_filled(screen: Screen, document: Document) -> None:
    """What the spec left out, and where it came from."""
    origins = {"chain": "from the chain", "history": "from the history", "hedge": "fitted through the hedge"}
    rows = [
        (key, number(entry["value"]), origins.get(entry["source"], entry["source"]))
        for key, entry in document.get("filled", {}).items()
        if entry["source"] != "default" or entry["value"]
    ]
    if rows:
        screen.facts(rows, title="Not in the spec")
