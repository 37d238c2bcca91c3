"""A comparison's numbers, as tables of text and as plain values for JSON."""

import math
from typing import Any

from fhmodels.evaluation.comparison.assessment import Assessment
from fhmodels.evaluation.comparison.findings import Auc, Family, Likelihood, ModelFit, SetSummary, Spread
from fhmodels.evaluation.comparison.verdicts import verdicts
from fhmodels.evaluation.wording import aligned


def tables(family: Family) -> list[str]:
    fits, columns = family.fits, ["nats/leaf", f"vs {family.best_null}", "95% interval", "classifier AUC"]
    overall = [[fit.name, *_cells(fit.likelihood, fit.classifier.overall if fit.classifier else None)] for fit in fits]
    by_size = [
        [fit.name, str(size), f"{size.num_trees:,}", *_cells(*results)]
        for fit in family.shown
        for size, results in zip(family.sizes, fit.by_size, strict=True)
    ]
    shifts = [["sampled - real at equal size, in SD", *(fit.name for fit in fits)]]
    for name in family.real.names:
        shifts.append([name, *(f"{shift.shift:+.2f}" if (shift := fit.within_size[name]) else "-" for fit in fits)])
    spreads = [["sampled / real spread at equal size", *(fit.name for fit in fits)]]
    spreads += [[name, *(str(fit.spreads[name] or "-") for fit in fits)] for name in family.real.names]
    return [
        aligned([["model", *columns], *overall]),
        *([aligned([["by size", "leaves", "trees", *columns], *by_size])] if len(family.sizes) > 1 else []),
        aligned(shifts),
        aligned(spreads),
    ]


def _cells(likelihood: Likelihood, auc: Auc | None) -> list[str]:
    interval = "{:+.3f} to {:+.3f}".format(*likelihood.interval) if likelihood.interval else "-"
    return [
        f"{likelihood.nats_per_leaf:.4f}",
        f"{likelihood.difference:+.4f}",
        interval,
        f"{auc.auc:.2f}" if auc else "-",
    ]


def described_family(family: Family, assessment: Assessment) -> dict[str, Any]:
    odd = [
        {"id": one.tree.ids[0], "leaves": int(one.tree.num_leaves[0]), "p_value": one.p_value, "reason": one.reason}
        for one in family.odd
    ]
    return {
        "best_null": family.best_null,
        "models": [_described_fit(fit, family) for fit in family.fits],
        "real": _described_summary(family.real),
        "odd": {"count": family.num_outliers, "trees": odd, "p_value": family.outliers_p_value},
        "verdicts": verdicts(family, assessment),
    }


def _described_fit(fit: ModelFit, family: Family) -> dict[str, Any]:
    sampled = fit.summary.statistics
    return {
        "name": fit.name,
        "is_null": fit.is_null,
        **_described_likelihood(fit.likelihood),
        **{f"{factor}_nats_per_leaf": nats for factor, nats in fit.further.items()},
        "shifts": {
            name: float((sampled[name].mean() - values.mean()) / values.std()) if values.max() > values.min() else None
            for name, values in family.real.statistics.items()
        },
        "within_size": {
            name: shift
            and {"shift": shift.shift, "interval": shift.interval and list(shift.interval), "clear": shift.is_clear}
            for name, shift in fit.within_size.items()
        },
        "spreads": {name: spread and _described_spread(spread) for name, spread in fit.spreads.items()},
        "classifier": fit.classifier and _described_auc(fit.classifier.overall) | {"saw": fit.seen_by_classifier},
        "by_size": [
            {
                "leaves": [size.smallest, size.largest],
                "trees": size.num_trees,
                **_described_likelihood(likelihood),
                "classifier": auc and _described_auc(auc),
            }
            for size, (likelihood, auc) in zip(family.sizes, fit.by_size, strict=True)
        ],
        **_described_summary(fit.summary),
    }


def _described_likelihood(likelihood: Likelihood) -> dict[str, Any]:
    return {
        "nats_per_leaf": likelihood.nats_per_leaf,
        "difference": likelihood.difference,
        "interval": likelihood.interval and list(likelihood.interval),
    }


def _described_spread(spread: Spread) -> dict[str, Any]:
    return {"ratio": spread.ratio if math.isfinite(spread.ratio) else None, "clear": spread.is_clear}


def _described_auc(auc: Auc) -> dict[str, Any]:
    return {"auc": auc.auc, "interval": list(auc.interval)}


def _described_summary(summary: SetSummary) -> dict[str, Any]:
    moments = {name: {"mean": float(x.mean()), "sd": float(x.std())} for name, x in summary.statistics.items()}
    if summary.lineage_band is None:
        return {"statistics": moments}
    return {
        "statistics": moments,
        "lineages": dict(zip(("p10", "p50", "p90"), summary.lineage_band.tolist(), strict=True)),
    }
