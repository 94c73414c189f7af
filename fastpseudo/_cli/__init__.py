"""The ``fastpseudo`` command. Results go to standard output, and everything else to standard error."""

import io
import os
import re
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from .arguments import UsageError, build_parser

# The library names its Python arguments in its advice.
OPTION_NAMES = {
    r"\bextend=True\b": "--extend",
    r"\b(missing|variance|target|band|scale|link)=[\"']([\w-]+)[\"']": r"--\1 \2",
    r"\b(focal|reference|trim|strata|cluster|cause)=(?:\.\.\.)? ?": r"--\1 ",
    r"\b(?:censoring=)?(?:fp\.|fastpseudo\.)?CoxCensoring(?:\([^()]*\))?": "--censoring",
    r"\b(?:outcome=)?(?:fp\.|fastpseudo\.)?OutcomeModel(?:\([^()]*\))?": "--outcome",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command. The exit status is 0, 1 for a failure, or 2 for a mistake in the arguments."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # Windows redirects in a code page that lacks some letters
    try:
        arguments = build_parser().parse_args(argv)
        with warnings.catch_warnings():
            _print_warnings_once()
            import_module(f".{arguments.command}", __name__).run(arguments)  # late, so that --help is quick
        sys.stdout.flush()
    except SystemExit as finished:  # --help and --version
        return int(finished.code or 0)
    except UsageError as error:
        return _fail(str(error), status=2)
    except KeyboardInterrupt:
        return _fail("interrupted", status=130)
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except MemoryError as error:
        return _fail(str(error) or "out of memory; ask for fewer times, or use a file with fewer columns")
    except (ValueError, TypeError, ImportError) as error:
        return _fail(str(error))
    except Exception as error:
        return _fail(f"unexpected {type(error).__name__}: {error} (this is a fault in fastpseudo)")
    return 0


def _print_warnings_once() -> None:
    seen = set()

    def show(message: Warning | str, *details: object, **more_details: object) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            _say("warning", str(message))

    warnings.simplefilter("always", UserWarning)
    warnings.showwarning = show


def _fail(message: str, status: int = 1) -> int:
    _say("error", message)
    return status


def _say(kind: str, message: str) -> None:
    print(f"fastpseudo: {kind}: {' '.join(in_option_names(message).split())}", file=sys.stderr)


def in_option_names(text: str) -> str:
    for pattern, option in OPTION_NAMES.items():
        text = re.sub(pattern, option, text)
    return text
