"""The test function of Bousquet (2012), for any number of inputs."""


def share(Y1: float, **others: float) -> float:
    return Y1 / (Y1 + sum(others.values()))
