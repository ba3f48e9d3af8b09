"""Models for ngspice, CalculiX and EPANET. Each call runs the real program."""

import re
import subprocess
import tempfile
from pathlib import Path

from epanet import toolkit as en


def _run(command, name, deck, result=None):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, name).write_text(deck)
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)
        return Path(folder, result).read_text() if result else done.stdout


def gates(x):
    """The delay of three CMOS inverters, in ns: their thresholds, loads, mobility and supply."""
    lines = ["Three inverters", f"V1 vdd 0 {x[7]}", f"V2 n0 0 PWL(0 0 0.1n {x[7]})"]
    for k in range(3):
        lines += [
            f".model n{k} nmos vto={x[k]} kp={1e-4 * x[6]}",
            f".model p{k} pmos vto={-x[k]} kp={1e-4 * x[6]}",
            f"Mn{k} n{k + 1} n{k} 0 0 n{k} w=1u l=1u",
            f"Mp{k} n{k + 1} n{k} vdd vdd p{k} w=1u l=1u",
            f"C{k} n{k + 1} 0 {x[3 + k]}f",
        ]
    lines += [".tran 0.1n 30n", f".measure tran delay WHEN v(n3)={x[7] / 2} FALL=1", ".end"]
    output = _run(["ngspice", "-b", "gates.cir"], "gates.cir", "\n".join(lines))
    found = re.search(r"^delay\s*=\s*([\d.e+-]+)", output, re.MULTILINE)
    return 1e9 * float(found[1]) if found else 30.0


def mast(x):
    """The first period of a steel mast, in s.

    The inputs are: the moduli of its four parts, then their densities.
    """
    lines = ["*NODE", *(f"{i + 1}, {1.25 * i}, 0., 0." for i in range(9))]
    for k in range(4):
        width = 0.3 - 0.06 * k
        lines += [
            f"*ELEMENT, TYPE=B32R, ELSET=P{k}",
            f"{k + 1}, {2 * k + 1}, {2 * k + 2}, {2 * k + 3}",
            f"*MATERIAL, NAME=M{k}\n*ELASTIC\n{2e11 * x[k]:.10e}, 0.3",
            f"*DENSITY\n{7800 * x[4 + k]:.10e}",
            f"*BEAM SECTION, ELSET=P{k}, MATERIAL=M{k}, SECTION=RECT",
            f"{width:.2f}, {1.5 * width:.2f}\n0., 0., 1.",
        ]
    lines += ["*BOUNDARY\n1, 1, 6\n*STEP\n*FREQUENCY\n1\n*END STEP\n"]
    table = _run(["ccx", "mast"], "mast.inp", "\n".join(lines), "mast.dat")
    return 1 / float(re.search(r"^ +1 +\S+ +\S+ +(\S+)", table, re.MULTILINE)[1])


def grid(x):
    """The largest loss of head in a looped network of nine junctions: demands, then roughness."""
    pipes = [("R", 0, 400)]
    pipes += [(i, i + 1, 200 - 25 * (i // 3)) for i in range(9) if i % 3 < 2]
    pipes += [(i, i + 3, 250 - 60 * (i % 3)) for i in range(6)]
    lines = ["[JUNCTIONS]", *(f"{i} 0 {x[i]}" for i in range(9)), "[RESERVOIRS]\nR 100\n[PIPES]"]
    lines += [f"P{k} {a} {b} 900 {size} {x[9]}" for k, (a, b, size) in enumerate(pipes)]
    lines += ["[OPTIONS]\nUnits LPS\nAccuracy 0.00001\n[END]"]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "grid.inp").write_text("\n".join(lines))
        project = en.createproject()
        try:
            en.open(project, f"{folder}/grid.inp", f"{folder}/grid.rpt", "")
            en.openH(project)
            en.initH(project, 0)
            en.runH(project)
            return 100 - min(en.getnodevalue(project, i + 1, en.HEAD) for i in range(9))
        finally:
            en.deleteproject(project)
