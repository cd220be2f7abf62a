"""The order of a RAW file's sections, and of the fields in their records, in each version."""

VERSIONS = range(30, 36)

Layout = list[list[str]]
"""The fields of each line of a record. A field that is not read is "-"."""


def section_order(version: int) -> list[str]:
    if version == 30:
        names = "bus load generator acline transformer area twotermdc vscdc swshunt impcor ntermdc msline zone"
        return f"{names} iatransfer owner facts".split()
    names = f"bus load fixshunt generator acline {'sysswd' * (version >= 34)} transformer area twotermdc vscdc impcor"
    return f"{names} ntermdc msline zone iatransfer owner facts swshunt gne indmach sub".split()


def layouts(version: int) -> dict[str, Layout]:
    """Of the sections that are read, and whose records have a fixed number of lines."""

    def since(first: int, count: int = 1) -> str:
        return "- " * count * (version >= first)

    def winding(n: int) -> str:
        ratings = f"wdg{n}rate1 wdg{n}rate2 - {since(34, 9)}"
        return f"windv{n} nomv{n} ang{n} {ratings} cod{n} - {since(35)} - - - - - tab{n}"

    lines = {
        "bus": ["ibus name baskv ide gl bl area" if version == 30 else "ibus name baskv ide area - - - - nvhi nvlo"],
        "load": ["ibus loadid stat area - pl ql ip iq yp yq" + " - - - dgenp dgenq dgenm" * (version >= 34)],
        "fixshunt": ["ibus - stat gl bl"],
        "generator": [f"ibus machid pg - qt qb vs - {since(35)} - - - - - - stat - pt pb"],
        "acline": [
            f"ibus jbus ckt rpu xpu bpu {'name' * (version >= 34)} rate1 rate2 - {since(34, 9)} gi bi gj bj stat "
            f"{since(31)} len"
        ],
        "sysswd": [f"ibus jbus ckt xpu rate1 rate2 {'- ' * 10} stat - - - name"],
        "transformer": [
            f"ibus jbus kbus ckt cw cz cm mag1 mag2 - name stat {'- ' * 9} zcod",
            "r1_2 x1_2 sbase1_2 r2_3 x2_3 sbase2_3 r3_1 x3_1 sbase3_1",
            *map(winding, (1, 2, 3)),
        ],
        "twotermdc": ["name mdc - setvl vschd", "ipr", "ipi"],
        "vscdc": ["name mdc", *(f"ibus{n} type{n} - dcset{n} - - - - smax{n}" for n in (1, 2))],
        "msline": ["ibus jbus mslid " + since(31) + " ".join(f"dum{n}" for n in range(1, 10))],
        "facts": ["name ibus jbus mode - - - - - - - - imx linx - - - set2"],
        "swshunt": [f"ibus {since(35)} - {'- stat' * (version >= 32)} - - - {since(35)} - - binit"],
        "indmach": ["ibus imid stat - - - - - - - - - - pset"],
    }
    return {section: [line.split() for line in record] for section, record in lines.items()}
