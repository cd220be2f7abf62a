"""The islands of a state."""

from gridrisk.pipeline.arrays import Ints, Records
from gridrisk.pipeline.jit import inlined, inner
from gridrisk.pipeline.networks.grid import IN_MAIN, Grid
from gridrisk.pipeline.networks.topology import Topology


@inner
def _root(piece: Records, i: int) -> int:
    while piece[i].link != i:
        piece[i].link = piece[piece[i].link].link
        i = piece[i].link
    return i


@inner
def _join(piece: Records, i: int, j: int) -> bool:
    i, j = _root(piece, i), _root(piece, j)
    piece[max(i, j)].link = min(i, j)
    return i != j


@inlined
def _set_apart(grid: Grid, b: int) -> None:
    grid.apart[grid.now[0].apart] = b
    grid.now[0].apart += 1
    grid.mw[IN_MAIN, b] = 0.0


@inner
def _join_pieces(grid: Grid, topology: Topology) -> None:
    """For any outages: they cut the spanning forest into pieces, which the remaining branches join."""
    now, bus, branch, piece = grid.now[0], grid.bus, grid.branch, grid.island
    pieces = 0
    for node in topology.forest:
        if node.branch < 0 or branch[node.branch].is_out:
            bus[node.bus].island = pieces
            piece[pieces].link = pieces
            pieces += 1
        else:
            bus[node.bus].island = bus[node.parent].island
    apart = pieces
    for k in topology.chord:
        if apart == 1:
            break
        i, j = bus[branch[k].start].island, bus[branch[k].end].island
        if i != j and not branch[k].is_out:
            apart -= _join(piece, i, j)
    now.islands = 0
    for i in range(pieces):
        if piece[i].link == i:
            piece[i].label = now.islands
            now.islands += 1
        else:
            piece[i].label = piece[piece[i].link].label
    out = topology.out
    for i in range(now.outs):
        k = out[i]
        if not _join(piece, bus[branch[k].start].island, bus[branch[k].end].island):
            out[i], out[now.removed] = out[now.removed], k
            now.removed += 1
    for b in range(len(bus)):
        bus[b].island = piece[bus[b].island].label
        if bus[b].island:
            _set_apart(grid, b)


@inner
def _may_split_together(edge: Records, out: Ints) -> bool:
    """False proves that only the bridges among these branches split the grid: the others' labels are independent."""
    count = 0
    for k in out:
        if edge[k].below < 0:
            loops = edge[k].loops
            for i in range(count):
                loops = min(loops, loops ^ edge[i].reduced)
            if loops == 0:
                return True
            edge[count].reduced = loops
            count += 1
    return False


@inner
def _cut_off(grid: Grid, forest: Records, top: int) -> None:
    """Make an island of the nodes that hang on `top`, but for those that are cut off further down."""
    now, bus = grid.now[0], grid.bus
    grid.island[now.islands].link = top
    for node in forest[top : forest[top].last]:
        if bus[node.bus].island == 0:
            _set_apart(grid, node.bus)
        if grid.island[bus[node.bus].island].link < top:
            bus[node.bus].island = now.islands
    now.islands += 1


@inner
def find_islands(grid: Grid, topology: Topology) -> None:
    """Label each bus with its island, and sort the branches that are out into removed ones and bridges.

    Just enough of the outaged branches to tie the islands together stay in the DC equations as *bridges*. As each
    island is balanced they carry nothing, and they keep the equations regular.
    """
    now, forest, out = grid.now[0], topology.forest, topology.out
    for p in range(now.apart):
        grid.bus[grid.apart[p]].island = 0
        grid.mw[IN_MAIN, grid.apart[p]] = 1.0
    now.apart = now.removed = 0
    if _may_split_together(topology.edge, out[: now.outs]):
        _join_pieces(grid, topology)
        return
    now.islands = 1
    grid.island[0].link = 0
    root = forest[0].last
    while root < len(forest):
        _cut_off(grid, forest, root)
        root = forest[root].last
    for i in range(now.outs):
        k = out[i]
        if topology.edge[k].below >= 0:
            _cut_off(grid, forest, topology.edge[k].below)
        else:
            out[i], out[now.removed] = out[now.removed], k
            now.removed += 1
