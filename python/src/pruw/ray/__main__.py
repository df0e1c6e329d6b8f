"""`pruw-ray`: a program's `sweep` or `train`, on Ray."""

import argparse
import json
import signal
import sys
from contextlib import redirect_stdout

from pruw import Error
from pruw.ray._resources import Resources
from pruw.ray._run import SAVE_SECONDS, run_on_actors
from pruw.ray._shipping import Launcher, connected
from pruw.ray._sweep import sweep_as_tasks


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "pruw-ray",
        description="Run a sweep, or one private run, on Ray. One Ray cluster is one party.",
        epilog="Example: pruw-ray --workers 4 my_task.py train --rounds 100",
    )
    parser.add_argument(
        "--address", help="a Ray cluster, or auto [default: RAY_ADDRESS, or else start Ray here]"
    )
    parser.add_argument(
        "--workers", type=int, help="the workers of `train` [default: as many as fit]"
    )
    parser.add_argument("--cpus", type=int, default=1, help="for each worker or run [default: 1]")
    parser.add_argument("--gpus", type=float, default=0, help="for each worker or run [default: 0]")
    parser.add_argument(
        "--retries", type=int, default=3, help="of a run in a sweep whose node is lost [default: 3]"
    )
    parser.add_argument(
        "--save-seconds",
        type=float,
        default=SAVE_SECONDS,
        help="that `train` works between two saves [default: %(default)g]",
    )
    parser.add_argument("program", help="a binary such as pruw, or a script that calls pruw.main")
    parser.add_argument("command", choices=["sweep", "train"])
    parser.add_argument("words", nargs=argparse.REMAINDER, help="the command's own arguments")
    return parser


def main() -> None:
    args = _parser().parse_args()
    # `ray job stop` sends this, and the run may yet be saved before the actors go.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        resources = Resources(args.cpus, args.gpus)
        # Ray prints its news on standard output, which is the result's.
        with (
            redirect_stdout(sys.stderr),
            Launcher.of(args.program) as launcher,
            connected(args.address),
        ):
            if args.command == "train":
                _, output = run_on_actors(
                    launcher, args.words, resources, args.workers, args.save_seconds
                )
            else:
                found = sweep_as_tasks(launcher, args.words, resources, args.retries)
                text = found.pop("text")
                output = json.dumps(found, indent=2) if "--json" in args.words else text
        print(output.rstrip("\n"))
    except Error as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit(130)


if __name__ == "__main__":
    main()
