"""A rural low-voltage feeder over 60 summer days, for the notebooks and the benchmarks.

The network and its load and solar profiles, at 15 minutes, are SimBench's `1-LV-rural1--2-sw`
(Meinecke et al., 2020; Open Database License). `X` and `d` are the power flow linearized about no
load, and `voltages` solves it exactly.
"""

import copy

import numpy as np
import pandapower
import scipy.optimize
import simbench

DAY = 96
SUMMER = slice(135 * DAY, 195 * DAY)


class Feeder:
    """Eight inverters set reactive powers z, as shares of their ratings, to hold 14 voltages.

    The voltages deviate by v = X z + d[k], and the cost is (weight |v|**2 + |z|**2) / 2. The weight
    makes its curvatures run from 1 to 10.
    """

    def __init__(self):
        net = simbench.get_simbench_net("1-LV-rural1--2-sw")
        profiles = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
        solar, load, reactive = (
            profiles[key].to_numpy()[SUMMER]
            for key in (("sgen", "p_mw"), ("load", "p_mw"), ("load", "q_mvar"))
        )
        idle = _without_power(net)
        self._impedance, self._no_load = _seen_from_the_buses(idle)
        by_power, by_reactive = _sensitivities(idle)
        at = np.eye(len(net.bus))[net.bus.vn_kv < 1]
        self._injections = solar @ at[:, net.sgen.bus].T
        self._injections = self._injections - (load + 1j * reactive) @ at[:, net.load.bus].T
        self._ratings = at[:, net.sgen.bus] * net.sgen.sn_mva.to_numpy()
        self.net_load = 1000 * (load.sum(axis=1) - solar.sum(axis=1))
        self.X = by_reactive[:, net.sgen.bus] * net.sgen.sn_mva.to_numpy()
        self.d = (
            solar @ by_power[:, net.sgen.bus].T
            - load @ by_power[:, net.load.bus].T
            - reactive @ by_reactive[:, net.load.bus].T
        )
        self.weight = 9 / np.linalg.norm(self.X, 2) ** 2

    def voltages(self, z, k):
        """The AC power flow in per unit, by fixed-point iteration. z may have a row a run."""
        power = self._injections[k] + 1j * z @ self._ratings.T
        phasors = self._no_load
        for _ in range(6):
            phasors = self._no_load + np.conj(power / phasors) @ self._impedance.T
        return np.abs(phasors)

    def gradient(self, z, k):
        """It needs only X and the measured voltages."""
        return self.weight * self.X.T @ (self.X @ z + self.d[k]) + z

    def optimizer(self, limit=np.inf):
        """The best z at each step, one row each, with every entry within the limit."""
        root, n = np.sqrt(self.weight), self.X.shape[1]
        A, targets = np.vstack([root * self.X, np.eye(n)]), np.pad(-root * self.d, ((0, 0), (0, n)))
        return np.array(
            [scipy.optimize.lsq_linear(A, b, (-limit, limit), "bvls").x for b in targets]
        )


def _without_power(net):
    net = copy.deepcopy(net)
    for table in (net.load, net.sgen, net.storage):
        table["in_service"] = False
    return net


def _seen_from_the_buses(net):
    """The low-voltage buses' impedance matrix, for powers in MVA, and their voltages at no load."""
    pandapower.runpp(net, numba=False)
    # pandapower has no public name for the matrices of its last power flow.
    solved = net._ppc["internal"]
    buses = net._pd2ppc_lookups["bus"][net.bus.index[net.bus.vn_kv < 1]]
    admittance = solved["Ybus"].toarray()[np.ix_(buses, buses)]
    return np.linalg.inv(admittance) / solved["baseMVA"], solved["V"][buses]


def _sensitivities(net):
    """The change of the low voltages per MW and per Mvar injected at each bus."""
    probe = pandapower.create_sgen(net, 1, 0.0)

    def voltages(bus, power, reactive):
        net.sgen.loc[probe, ["bus", "p_mw", "q_mvar"]] = bus, power, reactive
        pandapower.runpp(net, numba=False)
        return net.res_bus.vm_pu[net.bus.vn_kv < 1].to_numpy()

    rest, size = voltages(1, 0, 0), 1e-3
    return [
        np.column_stack([(voltages(bus, *change) - rest) / size for bus in net.bus.index])
        for change in ((size, 0), (0, size))
    ]
