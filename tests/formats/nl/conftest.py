import pytest


@pytest.fixture
def answer_pyomo(command):
    """Has Pyomo write a model and load the answer, with the command run in this process between."""
    from pyomo.opt import ReaderFactory

    def answer(m, *options):
        _, key = m.write("m.nl")
        assert command("m.nl", "-AMPL", *options).exit_code == 0
        results = ReaderFactory("sol")("m.sol", suffixes=["dual"])
        results._smap_id = key
        m.solutions.load_from(results)
        return results.solver.termination_condition

    return answer
