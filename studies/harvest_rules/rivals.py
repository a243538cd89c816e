"""The policies that a tuned rule must beat: present F, constant catch, and the ICES rule."""

import numpy as np
from scipy import special

from fishopt.formulations.fit import smoothing_name
from fishopt.studies.futures.draws import Sampler, robust_sd
from fishopt.studies.futures.operating_model import OperatingModel, Policy, View, fixed
from fishopt.studies.harvest_rules import ices


def rivals(sampler: Sampler, futures: OperatingModel) -> dict[str, Policy]:
    """The first two need each control's present level."""
    found = {}
    if sampler.present_rates is not None:
        found["present F"] = at_rates(sampler, None)
        found["constant catch"] = fixed(sampler.expected(sampler.state, None).landings.T)
    return found | {"ICES rule": ices_rule(sampler, futures)}


def at_rates(sampler: Sampler, rates: np.ndarray | None) -> Policy:
    """The catch that the estimates predict at these rates, or the present ones, from the states that are seen."""
    if rates is not None and not rates.any():
        return lambda view: np.zeros_like(view.last)
    return lambda view: sampler.expected(view.states, None if rates is None else rates[:, None], view.year).landings


def ices_rule(sampler: Sampler, futures: OperatingModel) -> Policy:
    """It advises a percentile of the catch that is predicted at the rule's rate."""
    factors = np.exp(special.ndtri(ices.PERCENTILE) * predicted_catch_sds(sampler, futures))[:, None]
    fmsy, bmsy, fishing = sampler.at_msy("Fmsy")[:, None], sampler.at_msy("Bmsy")[:, None], sampler.fishing

    def policy(view: View) -> np.ndarray:
        rates = fishing.least(fmsy * ices.share_of_fmsy(view.biomass / bmsy))
        return factors * sampler.expected(view.states, rates, view.year).landings

    return policy


def predicted_catch_sds(sampler: Sampler, futures: OperatingModel) -> np.ndarray:
    """Of each stock's log catch next year, with the fit's uncertainty and the year's noise.

    As in SPiCT, F is moved to its target by a fixed factor, so it keeps its uncertainty. Without a fit, the stock is
    as uncertain as the manager's view of it.
    """
    fishing, present = sampler.fishing, sampler.system.present
    rates = np.repeat(sampler.fmsy[:, None], futures.count, axis=1)
    walks = np.zeros(len(rates))
    for row, name in enumerate(fishing.controls):
        if name in futures.samples and present.get(name):
            rates[row] *= futures.samples[name] / present[name]
        # A random walk's mean over one year differs from that over the next with two thirds of a year's variance.
        walks[row] = 2 / 3 * np.median(futures.samples.get(smoothing_name(name), 0.0)) ** 2
    landed = fishing.at_rates(futures.starts, futures.inputs_in(0), rates).landings
    unseen = np.where(np.ptp(futures.starts, axis=1).any(), 0.0, sampler.observation_sds)
    with np.errstate(all="ignore"):
        own = robust_sd(np.nan_to_num(np.log(landed), posinf=0.0, neginf=0.0))
    return np.sqrt(own**2 + walks[fishing.control_of] + unseen**2)
