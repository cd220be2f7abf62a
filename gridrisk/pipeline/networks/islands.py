"""The islands of a state."""

from gridrisk.pipeline.arrays import Records
from gridrisk.pipeline.jit import inner
from gridrisk.pipeline.networks.grid import Grid, Topology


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


@inner
def find_islands(grid: Grid, topology: Topology) -> None:
    """Label each bus with its island, and sort the branches that are out into removed ones and bridges.

    The outages cut the spanning forest into pieces, which the remaining branches join. Just enough of the outaged
    branches to tie the islands together stay in the DC equations as *bridges*. As each island is balanced they carry
    nothing, and they keep the equations regular.
    """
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
    now.removed, out = 0, topology.out
    for i in range(now.outs):
        k = out[i]
        if not _join(piece, bus[branch[k].start].island, bus[branch[k].end].island):
            out[i], out[now.removed] = out[now.removed], k
            now.removed += 1
    for b in range(len(bus)):
        bus[b].island = 0 if apart == 1 else piece[bus[b].island].label
