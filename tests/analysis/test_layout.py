import numpy as np
from scipy.spatial.distance import pdist

import hybridopf
from hybridopf.analysis.layout import bus_places
from tests.helpers import tiny, with_rows


def test_joined_buses_are_drawn_near_each_other_and_none_on_another():
    network = hybridopf.load("ieee118").network
    places = bus_places(network)
    lengths = np.linalg.norm(places[network.branches.start] - places[network.branches.end], axis=1)
    assert lengths.mean() < pdist(places).mean() / 4 and pdist(places).min() > 0.3


def test_an_island_has_a_place_of_its_own():
    case = tiny()
    island = with_rows(case, bus=np.r_[5, 3, case["bus"][1, 2:]], gen=np.r_[5, case["gen"][1, 1:]])
    places = bus_places(hybridopf.load(with_rows(island, gencost=case["gencost"][1])).network)
    assert len(places) == 5 and pdist(places).min() > 0.3
