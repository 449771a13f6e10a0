"""The power market's potential problem, as linopy builds it and as Clarabel solves it."""

import numpy as np
import scipy.sparse as sparse


def _is_at(places, nodes):
    return 1.0 * (np.asarray(places)[:, None] == np.asarray(nodes))


def linopy_matrices(plants, lines, stores, load):
    """The welfare problem of the market without market power, up to its matrices."""
    import linopy
    from xarray import DataArray

    (nodes, hours), model, slope = load.axes, linopy.Model(), DataArray(150 / load.mean(axis=1))

    def variable(name, axis, upper=np.inf, lower=0):
        return model.add_variables(lower, upper, coords=[axis, hours], name=name)

    def by_node(places, index):
        return DataArray(_is_at(places, nodes), coords=[index, nodes])

    gen, demand = variable("gen", plants.index, DataArray(plants.capacity)), variable("demand", nodes)
    charge, release = (variable(name, stores.index, DataArray(stores.power)) for name in ("charge", "release"))
    level, angle = variable("level", stores.index, DataArray(stores.energy)), variable("angle", nodes, lower=-np.inf)
    incidence = by_node(lines.end, lines.index) - by_node(lines.origin, lines.index)
    flow = -(angle * incidence).sum("node") * DataArray(lines.susceptance)
    model.add_constraints(flow <= DataArray(lines.capacity))
    model.add_constraints(flow >= -DataArray(lines.capacity))
    model.add_constraints(level - level.roll(hour=1) - DataArray(stores.efficiency) * charge + release == 0)
    model.add_constraints((gen * DataArray(plants.co2)).sum() <= 2000.0 * len(hours))
    stored = ((release - charge) * by_node(stores.node, stores.index)).sum("store")
    model.add_constraints(gen.groupby(plants.node).sum() + (flow * incidence).sum("line") + stored - demand == 0)
    worth = ((50 + slope * DataArray(load)) * demand).sum() - (demand * demand * slope / 2).sum()
    model.add_objective((gen * DataArray(plants.cost)).sum() - worth)
    return model.matrices.A, model.matrices.Q


def clarabel_demand(plants, lines, stores, load):
    """The demand, by node and hour, at the optimum of the program that the Cournot equilibrium solves."""
    import clarabel

    nodes, count, slope = load.index, load.shape[1], (150 / load.mean(axis=1)).to_numpy()
    every, one = sparse.eye_array(count), sparse.eye_array(len(stores) * count)

    def hourly(block):
        return sparse.kron(sparse.csr_array(block), every)

    # The columns are generation, demand, all angles but the first, charge, release and level.
    incidence = _is_at(lines.end, nodes) - _is_at(lines.origin, nodes)
    flow, at_store = -lines.susceptance.to_numpy()[:, None] * incidence[:, 1:], _is_at(stores.node, nodes).T
    before = sparse.kron(
        sparse.eye_array(len(stores)), sparse.eye_array(count, k=-1) + sparse.eye_array(count, k=count - 1)
    )
    balance = [_is_at(plants.node, nodes).T, -np.eye(len(nodes)), incidence.T @ flow, -at_store, at_store]
    rows = sparse.block_array(
        [
            [*map(hourly, balance), None],
            [None, None, None, -hourly(np.diag(stores.efficiency)), one, one - before],
            [None, None, hourly(np.vstack([flow, -flow])), None, None, None],
            [sparse.csr_array(plants.co2.to_numpy().repeat(count)[None] / count), None, None, None, None, None],
        ]
    )
    equalities, endless = (len(nodes) + len(stores)) * count, np.full(len(nodes), np.inf)
    upper = np.concatenate([plants.capacity, endless, endless[1:], stores.power, stores.power, stores.energy])
    lower = np.concatenate([np.zeros(len(plants) + len(nodes)), -endless[1:], np.zeros(3 * len(stores))])
    (lower, upper), identity = np.repeat([lower, upper], count, axis=1), sparse.eye_array(rows.shape[1]).tocsr()
    matrix = sparse.vstack([rows, -identity[np.isfinite(lower)], identity[np.isfinite(upper)]])
    limits = [np.zeros(equalities), np.tile(lines.capacity, 2).repeat(count), [2000.0]]
    limits = np.concatenate([*limits, -lower[np.isfinite(lower)], upper[np.isfinite(upper)]])
    rest = len(nodes) - 1 + 3 * len(stores)
    curvature = [_is_at(plants.owner, plants.owner) / (1 / slope).sum(), np.diag(slope), np.zeros((rest, rest))]
    costs = [
        plants.cost.to_numpy().repeat(count),
        -(50 + slope[:, None] * load.to_numpy()).ravel(),
        np.zeros(rest * count),
    ]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(len(limits) - equalities)]
    hessian = sparse.csc_matrix(sparse.triu(hourly(sparse.block_diag(curvature).toarray())))
    hessian.eliminate_zeros()
    matrix = sparse.csc_matrix(matrix)
    matrix.eliminate_zeros()
    answer = clarabel.DefaultSolver(hessian, np.concatenate(costs), matrix, limits, cones, settings).solve()
    assert str(answer.status) == "Solved"
    return np.reshape(answer.x[len(plants) * count :][: load.size], load.shape)
