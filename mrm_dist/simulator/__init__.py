"""What runs on a worker: one point in, one value or one error out."""

from mrm_dist.simulator.command import command_program
from mrm_dist.simulator.function import call_here, check_signature, function_program
from mrm_dist.simulator.numbers import read_number
from mrm_dist.simulator.program import Execution, Program, explain_doubt
from mrm_dist.simulator.runner import Runner, Simulator
from mrm_dist.simulator.source import python_program

__all__ = [
    "Execution",
    "Program",
    "Runner",
    "Simulator",
    "call_here",
    "check_signature",
    "command_program",
    "explain_doubt",
    "function_program",
    "python_program",
    "read_number",
]
