"""The one entry point of the comparisons: ``python -m compare COMMAND [ARGUMENTS]`` in bench/."""

import argparse
import importlib
import sys

COMMANDS = {
    "ablation": "ablation",
    "counts": "solved_counts",
    "cvxpy": "cvxpy_tests",
    "full-order": "full_order",
    "global": "global_minima",
    "loops": "loop_tuning",
    "paper": "paper_table",
    "peers": "peers",
    "profile": "time_shares",
    "scale": "scale",
    "sos": "sos_alternation",
    "warm": "warm_table",
}

parser = argparse.ArgumentParser("python -m compare", epilog="Each command has its own --help.")
parser.add_argument("command", choices=COMMANDS)
command = parser.parse_args(sys.argv[1:2]).command
sys.argv[:2] = [f"compare {command}"]
importlib.import_module(f"compare.{COMMANDS[command]}").main()
