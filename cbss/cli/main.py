"""The group of commands. It turns every error and signal into one line and an exit code."""

import signal
import sys
from typing import NoReturn

import click

from cbss.cli.config import config
from cbss.cli.demo import demo
from cbss.cli.evaluate import evaluate
from cbss.cli.export import export
from cbss.cli.mix import mix
from cbss.cli.report import say
from cbss.cli.separate import apply, separate
from cbss.cli.sync import sync
from cbss.cli.transcribe import transcribe
from cbss.errors import CbssError, ConfigError
from cbss.system import STOP_SIGNALS, avoid_wmi, command_line
from cbss.version import __version__


class _Stopped(BaseException):
    """A signal, raised so that clean-ups run. No `except Exception` may swallow it."""


@click.group(
    commands=[separate, apply, mix, transcribe, export, sync, evaluate, config, demo],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, message="cbss %(version)s")
def cli() -> None:
    """Split a multi-microphone recording into its sources, with no training data.

    \b
    Examples:
      cbss demo -o demo/              try it, with no data of your own
      cbss separate mix.wav -o out/   writes out/mix/source_1.wav, source_2.wav, ...

    Exits with 0 if all went well, 1 if any input failed, and 2 for a wrong call or config.
    """


def main() -> NoReturn:
    """Run the command line."""
    avoid_wmi()
    for number in STOP_SIGNALS:
        if number.name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN:  # nohup
            signal.signal(number, _stop)
    try:
        sys.exit(cli.main(command_line(), prog_name="cbss", standalone_mode=False))
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(2)
    except click.ClickException as error:
        _fail(f"{error.format_message()} See --help.", 2)
    except CbssError as error:
        _fail(str(error), 2 if isinstance(error, ConfigError) else 1)
    except OSError as error:
        _fail(f"{error.filename or 'output'}: {error.strerror}", 1)
    except _Stopped as stop:
        _fail("interrupted; the results that had finished are whole", 128 + stop.args[0])


def _stop(number: int, _frame: object) -> NoReturn:
    for other in STOP_SIGNALS:  # A second signal must not cut the clean-up short.
        signal.signal(other, signal.SIG_IGN)
    raise _Stopped(number)


def _fail(message: str, code: int) -> NoReturn:
    say(f"cbss: error: {message}", err=True)
    sys.exit(code)
