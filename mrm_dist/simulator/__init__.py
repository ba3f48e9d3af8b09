"""What runs on a worker: one point in, and its values or an error out."""

from mrm_dist.simulator.command import command_program
from mrm_dist.simulator.decks.syntax import BRACES
from mrm_dist.simulator.execution import Execution, RunError
from mrm_dist.simulator.fingerprints import differ
from mrm_dist.simulator.program import Program
from mrm_dist.simulator.python.child import read_values
from mrm_dist.simulator.python.function import call_here, check_signature, function_program
from mrm_dist.simulator.python.named import python_program
from mrm_dist.simulator.reading.series import Take
from mrm_dist.simulator.reading.signs import Signs
from mrm_dist.simulator.reading.source import Source
from mrm_dist.simulator.runner import Runner, Simulator

__all__ = [
    "BRACES",
    "Execution",
    "Program",
    "RunError",
    "Runner",
    "Signs",
    "Simulator",
    "Source",
    "Take",
    "call_here",
    "check_signature",
    "command_program",
    "differ",
    "function_program",
    "python_program",
    "read_values",
]
