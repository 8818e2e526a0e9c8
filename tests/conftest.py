import noisy_langevin as nl
import numpy as np
import pytest
from hypothesis import settings
from noisy_langevin.commands.cli import main

settings.register_profile("quick", max_examples=15, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def paper():
    """The paper's process under strong noise, and 200,000 measurements of it."""
    model = nl.Model([1, -1], [1, -1, 1], 1.2)
    return model, nl.simulate(model, 200_000, 0.01, rng=1)[1]


@pytest.fixture(scope="session")
def ou():
    """5,000 measurements, 0.1 apart, of an Ornstein-Uhlenbeck process."""
    y = nl.simulate(nl.Model([0, -1], [1], 0.5), 5000, 0.1, rng=2)[1]
    y = np.round(y, 5)
    y.flags.writeable = False
    return y


@pytest.fixture
def cli(capsys):
    """Run the command in this process; gives the exit status, stdout and stderr."""

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return status, out, "".join(x for x in err.splitlines(True) if "Compiling" not in x)

    return run
