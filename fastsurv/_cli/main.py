"""Running a command, and turning what goes wrong into one line and an exit status."""

import os
import sys
import warnings
from collections.abc import Sequence

import fastsurv as fs
from fastsurv._cli.arguments import parser


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    words = list(sys.argv[1:] if argv is None else argv)
    try:
        with warnings.catch_warnings(record=True) as cautions:
            warnings.simplefilter("always", fs.FastsurvWarning)
            args = parser().parse_args(words)
            from fastsurv._cli.commands import run  # only now, so that --help needs no NumPy

            text = run(args, words)
        for message in dict.fromkeys(str(caution.message) for caution in cautions):
            _say("warning", message)
        sys.stdout.write(text)
        sys.stdout.flush()
    except BrokenPipeError:  # the reader, such as head, has all that it wants
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (fs.InputError, ImportError, OSError, MemoryError) as error:
        _say("error", str(error) or "out of memory; round_to makes the table smaller")
        return 2
    except fs.VerificationError as error:
        _say("verification failed", str(error))
        return 3
    except KeyboardInterrupt:
        _say("error", "interrupted")
        return 130
    return 0


def _say(kind: str, message: str) -> None:
    from fastsurv._cli.messages import say

    say(kind, message)
