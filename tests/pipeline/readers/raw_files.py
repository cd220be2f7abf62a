"""Writes a small grid as a PSS/E file of any version, with its transformers in any of the format's codes."""

import json

import numpy as np

KV = {1: 345.0, 2: 138.0, 3: 138.0, 4: 13.8, 5: 138.0}
_TWELVE = [0] * 9  # the ratings that version 34 added to the first three


def winding_ratio(code, winding_kv, nominal_kv, bus_kv):
    return {1: winding_kv / bus_kv, 2: winding_kv, 3: winding_kv / nominal_kv}[code]


def impedance(code, ohm_per_kv2, own_mva, base_mva):
    """`ohm_per_kv2` is the impedance in ohms over the square of the winding's voltage, so per unit of 1 MVA."""
    pu = ohm_per_kv2 * (base_mva if code == 1 else own_mva)
    return [pu.real * own_mva * 1e6, abs(pu), own_mva] if code == 3 else [pu.real, pu.imag, own_mva]


def transformer(version, buses, windings, pairs, cw=1, cz=1, base_mva=100.0, status=1, table=0):
    """A winding is (kV at its tap, nominal kV, degrees, MVA), and a pair (ohms over kV squared, its own base)."""
    lines = [[*buses, *[0] * (3 - len(buses)), "T1", cw, cz, 1, 0, 0, 2, "Big one", status, 1, 1.0]]
    lines.append([figure for pair in pairs for figure in impedance(cz, *pair, base_mva)])
    for bus, (kv, nominal_kv, degrees, mva) in zip(buses, windings, strict=True):
        ratings = [mva, 1.2 * mva, 0, *_TWELVE * (version >= 34)]
        control = [0, 0, *[0] * (version >= 35), 1.1, 0.9, 1.1, 0.9, 33, table, 0, 0]
        lines.append([winding_ratio(cw, kv, nominal_kv, KV[bus]), nominal_kv, degrees, *ratings, *control])
    return lines if len(buses) == 3 else [*lines[:3], lines[3][:2]]


def line(version, near, far, x_pu, mva, circuit="1", status=1, km=0.0):
    ratings = [mva, 1.1 * mva, 0, *_TWELVE * (version >= 34)]
    middle = [*["Line, north / old"] * (version >= 34), *ratings, 0, 0, 0, 0, status, *[1] * (version >= 31), km]
    return [near, far, circuit, x_pu / 10, x_pu, 0.02, *middle, 1, 1.0]


def machine(version, bus, name, mw, status=1):
    return [bus, name, 0.5 * mw, 0, 30, -20, 1.02, 0, *[0] * (version >= 35), 100, 0, 1, 0, 0, 1, status, 100, mw, 0]


def sections(version, base_mva=100.0):
    """Five buses, without transformers. Bus 2 has 50 MW of load and 2 MW of shunt, bus 3 has 60 MW, and bus 4 10 MW."""
    scale, buses = base_mva / 100, []
    for bus, kv in KV.items():
        start, area = [bus, f"O'Neill {bus}", kv, 2 if bus in (1, 5) else 1], 1 + (bus > 3)
        shunt = [2.0, 5.0] if bus == 2 else [0, 0]
        buses.append([*start, *shunt, area, 1, 1.0, 0, 1] if version == 30 else [*start, area, 1, 1, 1.0, 0])
    switched = [3, *["1"] * (version >= 35), 1, *[0, 1] * (version >= 32), 1.05, 0.95, 0, *[0] * (version >= 35)]
    return {
        "bus": buses,
        "load": [
            [2, "1", 1, 1, 1, 30, 10, 15, 4, 5, -2, 1],
            [3, "1", 1, 1, 1, 60, 0, 0, 0, 0, 0, 1],
            [3, "2", 0, 1, 1, 500, 0, 0, 0, 0, 0, 1],
            [4, "1", 1, 2, 1, 10],
        ],
        "fixshunt": [[2, "1", 1, 2.0, 5.0]],
        "generator": [machine(version, 1, "1", 200), machine(version, 5, "g2", 40), machine(version, 5, "3", 0, 0)],
        "acline": [
            line(version, 2, -3, 0.1 * scale, 80, km=50),
            line(version, 3, 5, 0.2 * scale, 0, "a"),
            line(version, 2, 5, 0.2 * scale, 80, status=0),
        ],
        "swshunt": [[*switched, 100, "", 7.0, 1, 7.0]],
    }


def raw_text(version, records, base_mva=100.0, separator=", ", comments=True):
    order = ["bus", "load", *["fixshunt"] * (version > 30), "generator", "acline", *["sysswd"] * (version >= 34)]
    order += ["transformer", "area", "twotermdc", "vscdc", *["swshunt"] * (version == 30), "impcor", "ntermdc"]
    order += ["msline", "zone", "iatransfer", "owner", "facts", *["swshunt"] * (version > 30)]
    lines = [f"0, {base_mva}, {version}, 0, 0, 60 / a test", "0 / a title that is not data", ""]
    lines += ["GENERAL, THRSHZ=0.0001", "0 / END OF SYSTEM-WIDE DATA"] * (version >= 34)
    for name in order:
        lines += [f"@! the fields of {name}"] * (comments and version >= 34)
        for record in records.get(name, ()):
            lines.append(separator.join(f"'{cell:2}'" if isinstance(cell, str) else str(cell) for cell in record))
        lines.append(f"0 / END OF {name.upper()} DATA" if comments else "0")
    return "\n".join([*lines, "Q", ""])


def rawx_text(records, base_mva=100.0):
    """`records` are those of version 35, with transformers of three windings only."""

    def skipped(count, tag):
        return [f"{tag}{n}" for n in range(count)]

    def winding(n):
        ratings = [f"wdg{n}rate{k}" for k in range(1, 13)]
        return [
            f"windv{n}",
            f"nomv{n}",
            f"ang{n}",
            *ratings,
            f"cod{n}",
            *skipped(7, f"w{n}"),
            f"tab{n}",
            f"cr{n}",
            f"cx{n}",
        ]

    ratings = " ".join(f"rate{k}" for k in range(1, 13))
    names = {
        "bus": "ibus name baskv ide area zone owner vm va",
        "load": "ibus loadid stat area zone pl ql ip iq yp yq owner",
        "fixshunt": "ibus shntid stat gl bl",
        "generator": "ibus machid pg qg qt qb vs ireg nreg mbase zr zx rt xt gtap stat rmpct pt pb",
        "acline": f"ibus jbus ckt rpu xpu bpu name {ratings} gi bi gj bj stat met len o1 f1",
        "swshunt": "ibus shntid modsw adjm stat vswhi vswlo swreg nreg rmpct rmidnt binit n1 b1",
        "transformer": "ibus jbus kbus ckt cw cz cm mag1 mag2 nmet name stat o1 f1 r1_2 x1_2 sbase1_2 "
        + " ".join(["r2_3 x2_3 sbase2_3 r3_1 x3_1 sbase3_1", *winding(1), *winding(2), *winding(3)]),
    }
    records = records | {"transformer": [[cell for part in records["transformer"] for cell in part]]}
    network = {name: {"fields": fields.split(), "data": records[name]} for name, fields in names.items()}
    return json.dumps({"network": {"caseid": {"fields": ["ic", "sbase", "rev"], "data": [0, base_mva, 35]}, **network}})


def admittances(case, buses):
    """The case's AC admittance matrix between these buses, in MVA, with all its other buses eliminated."""
    branches, matrix = case.branches, np.zeros((len(case.buses.name),) * 2, complex)
    for b in np.flatnonzero(np.array(branches.category) == "transformer"):
        i, j, y = (
            branches.from_bus[b],
            branches.to_bus[b],
            100 / complex(branches.resistance_pu[b], branches.reactance_pu[b]),
        )
        ratio = branches.tap[b] * np.exp(1j * np.radians(branches.shift_deg[b]))
        matrix[np.ix_([i, j], [i, j])] += y * np.array([[1 / abs(ratio) ** 2, -1 / ratio.conjugate()], [-1 / ratio, 1]])
    kept = [case.buses.name.index(str(bus)) for bus in buses]
    for star in (k for k, name in enumerate(case.buses.name) if name.startswith("star")):
        matrix -= np.outer(matrix[:, star], matrix[star]) / matrix[star, star]
    return matrix[np.ix_(kept, kept)]
