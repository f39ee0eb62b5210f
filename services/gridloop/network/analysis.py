"""The estimator and the limits of one circuit, which share its power flow and its sensitivities."""

from dataclasses import replace

import numpy as np

from gridloop.contracts.network import Bounds, NetworkModel
from gridloop.grid.circuit import Circuit
from gridloop.grid.flow import Flow, PowerFlow
from gridloop.network.estimation import Estimator
from gridloop.network.forecast import LOAD_SIGMA, Forecast
from gridloop.network.limits import Limiter
from gridloop.network.sensitivity import Sensitivities


class Analysis:
    def __init__(self, model: NetworkModel, bounds: Bounds, risk: float) -> None:
        self.circuit = Circuit(model)
        self.power_flow = PowerFlow(self.circuit)
        sensitivities = Sensitivities(self.circuit)
        self.estimator = Estimator(self.power_flow, sensitivities)
        self.limiter = Limiter(self.power_flow, sensitivities, bounds, risk)


def as_estimated(forecast: Forecast, flow: Flow) -> Forecast:
    """The forecast with the estimate's loads and voltage. What a node exports counts as generation."""
    load = flow.load_kva[0] - forecast.generation_kva
    export = np.where(load.real < -np.nan_to_num(forecast.sigma_kw, posinf=0), load, 0)
    return replace(
        forecast,
        load_kva=load - export,
        generation_kva=forecast.generation_kva + export,
        sigma_kw=np.where(np.isfinite(forecast.sigma_kw), forecast.sigma_kw, LOAD_SIGMA * np.abs(load)),
        head_voltage_pu=float(flow.voltage_pu[0, flow.circuit.head].mean()),
    )
