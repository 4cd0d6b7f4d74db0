"""The installed programs, run as a user runs them."""

import subprocess

from examples.processes import command


def succeed(program, *arguments, **options):
    done = subprocess.run(command(program, *arguments), capture_output=True, text=True, timeout=900, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def fail(program, *arguments, **options):
    """What it printed. A failure is a message and a status, never a traceback."""
    done = subprocess.run(command(program, *arguments), capture_output=True, text=True, timeout=900, **options)
    assert done.returncode != 0, done.stdout + done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done.stdout + done.stderr
