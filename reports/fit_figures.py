"""Figures of a fit."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure

from fishopt.reports.canvas import COLOURS, GREY, Drawings, label, legend, panels
from fishopt.studies.fit.fit_result import Fit
from fishopt.studies.fit.recruitment import pairs_of


def of_fit(fit: Fit) -> Drawings:
    drawings: Drawings = (
        {"recruitment": ("Recruits against their spawners", partial(_recruitment, fit))}
        if "spawners" in fit.series
        else {}
    )
    drawings["fit"] = ("The fit against the data", partial(_against_data, fit))
    if len(fit.stocks):
        drawings["fitted-stocks"] = ("The fitted stocks", partial(_stocks, fit))
    if fit.series["residual"].notna().any():
        drawings["residuals"] = ("Residuals", partial(_residuals, fit))
    if fit.retrospective:
        drawings["retrospective"] = (
            "The same fit, with the last years of data left out one by one",
            partial(_retrospective, fit),
        )
    return drawings


def _against_data(fit: Fit) -> Figure:
    groups = fit.series.groupby("series", sort=False)
    figure, axes = panels(len(groups))
    names = {
        "landings": f"landings ({fit.units.mass})",
        "index": "index (its own unit)",
        "recruits": "recruits (as in the data)",
    }
    for each, (name, rows) in zip(axes, groups):
        each.plot(rows["year"], rows["observed"], "o", color="black", label="observed")
        each.plot(rows["year"], rows["fitted"], label="fitted", color=COLOURS[0], linestyle="-")
        label(each, fit.units.period, names[rows["kind"].iloc[0]], str(name), years=True, from_zero=True)
    legend(axes[0])
    return figure


def _stocks(fit: Fit) -> Figure:
    groups = fit.stocks.groupby("stock", sort=False)
    figure, axes = panels(len(groups))
    for each, (name, rows) in zip(axes, groups):
        each.plot(rows["year"], rows["biomass"], label="fitted")
        high = np.minimum(rows["high"], 4 * rows["biomass"].max())
        each.fill_between(
            rows["year"],
            rows["low"],
            high,
            color=COLOURS[0],
            alpha=0.2,
            linewidth=0,
            label=f"{fit.original.spec.fit.level:.0%} interval",
        )
        label(each, fit.units.period, f"biomass ({fit.units.mass})", str(name), years=True, from_zero=True)
        if (high < rows["high"]).any():  # the band goes on past the top
            each.set_ylim(top=high.max())
    legend(axes[0])
    return figure


def _residuals(fit: Fit) -> Figure:
    groups = fit.series.dropna(subset="residual").groupby("series", sort=False)
    figure, axes = panels(len(groups), height=2.1)
    for each, (name, rows) in zip(axes, groups):
        each.axhline(0, color=GREY, linewidth=0.8)
        each.vlines(rows["year"], 0, rows["residual"], color=COLOURS[0])
        each.plot(rows["year"], rows["residual"], "o", color=COLOURS[0])
        scale = "log(observed/fitted)" if fit.original.spec.fit.errors == "log" else "relative error"
        label(each, fit.units.period, scale, str(name), years=True)
    return figure


def _retrospective(fit: Fit) -> Figure:
    assert fit.retrospective
    groups = fit.retrospective.paths.groupby("stock", sort=False)
    figure, axes = panels(len(groups))
    for each, (name, paths) in zip(axes, groups):
        for last, rows in paths.groupby("last_year", sort=False):
            each.plot(rows["year"], rows["biomass"], marker="o", markevery=[-1], label=f"data to {last}")
        label(
            each,
            fit.units.period,
            f"biomass ({fit.units.mass})",
            f"{name}: Mohn's rho {fit.retrospective.rho.get(str(name), np.nan):.2f}",
            True,
            True,
        )
    legend(axes[0])
    return figure


def _recruitment(fit: Fit) -> Figure:
    figure, (axes,) = panels(1)
    pairs = pairs_of(fit.scenario)
    outside = pairs.outside_period(pairs.years)
    spawners = np.linspace(0, 1.1 * pairs.spawners.max(), 100)
    for chosen, marker, name, shift in (
        (~outside, "o", "observed", 0.0),
        (outside, "x", "outside the period", fit.estimates.get("offset", 0.0)),
    ):
        if chosen.any():
            (curve,) = axes.plot(
                spawners, pairs.predicted({}, spawners) * np.exp(-shift), label=None if shift else "fitted"
            )
            axes.plot(pairs.spawners[chosen], pairs.recruits[chosen], marker, color=curve.get_color(), label=name)
    label(axes, f"spawning stock ({fit.units.mass})", "recruits (as in the data)", from_zero=True)
    legend(axes)
    return figure
