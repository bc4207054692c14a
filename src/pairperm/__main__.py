"""The start of the command line. Ctrl-C is caught from before the first library loads."""

import _thread
import atexit
import gc
import sys
import threading


def _interrupt_again(ignored: "sys.UnraisableHookArgs") -> None:
    """Raise an interrupt again that Python dropped in a callback of the garbage collector."""
    if issubclass(ignored.exc_type, KeyboardInterrupt):
        threading.Timer(0.02, _thread.interrupt_main).start()
    else:
        sys.__unraisablehook__(ignored)


def main() -> None:
    # Else a tenth of a short command goes to looking for garbage among the libraries' objects.
    gc.set_threshold(10_000)
    atexit.register(gc.freeze)
    sys.unraisablehook = _interrupt_again
    try:
        from pairperm._cli import main as run

        run()
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        sys.exit(130)
    except ImportError as error:  # libraries turn an interrupt while they load into this
        if not isinstance(error.__cause__ or error.__context__, KeyboardInterrupt):
            raise
        sys.exit(130)


if __name__ == "__main__":
    main()
