"""The steady flow in town.inp, solved by EPANET."""

from epanet import toolkit as en


def supply(level, roughness, hill_demand, harbour_demand):
    project = en.createproject()
    try:
        en.open(project, "town.inp", "town.rpt", "")
        tower, hill, harbour = (en.getnodeindex(project, n) for n in ("tower", "hill", "harbour"))
        en.setnodevalue(project, tower, en.ELEVATION, level)
        en.setnodevalue(project, hill, en.BASEDEMAND, hill_demand)
        en.setnodevalue(project, harbour, en.BASEDEMAND, harbour_demand)
        for pipe in range(1, en.getcount(project, en.LINKCOUNT) + 1):
            en.setlinkvalue(project, pipe, en.ROUGHNESS, roughness)
        en.solveH(project)
        if en.getstatistic(project, en.RELATIVEERROR) > en.getoption(project, en.ACCURACY):
            raise RuntimeError("EPANET did not balance the network")
        harbour_pipe = en.getlinkindex(project, "harbour_pipe")
        return {
            "hill_pressure": en.getnodevalue(project, hill, en.PRESSURE),
            "harbour_pressure": en.getnodevalue(project, harbour, en.PRESSURE),
            "velocity": en.getlinkvalue(project, harbour_pipe, en.VELOCITY),
        }
    finally:
        en.deleteproject(project)
