"""Called from another program, Quarterhour leaves that program's process as it found it."""

import json
import subprocess
import sys

from tests.helpers import runtime_day, source

CALLER = """
import gc, json, logging, os, sys, warnings
import quarterhour as qh

gc.disable()  # only to save time

def process_state():
    loggers = [logging.getLogger(name) for name in ("", "apache_beam", "great_expectations", "matplotlib")]
    return {
        "loggers": [repr((logger.name, logger.level, logger.handlers, logger.filters)) for logger in loggers],
        "where warnings are shown": warnings.showwarning.__module__,
        "environment": [name for name in os.environ if name.startswith(("GX_", "ARROW_"))],
    }

class WatchedModules:
    '''Is asked about every import, and notes each module that is then of one of Quarterhour's own classes.'''
    stand_ins = set()

    def find_spec(self, *_):
        for name in ("scipy.stats", "altair"):
            if type(sys.modules.get(name)).__module__.startswith("quarterhour"):
                self.stand_ins.add(name)

sys.meta_path.insert(0, WatchedModules())
before = process_state()
for _ in range(2):
    passed = qh.open_program(sys.argv[1]).backfill(full=True).passed
stand_ins = list(WatchedModules.stand_ins)
print(json.dumps({"before": before, "after": process_state(), "passed": passed, "stand_ins": stand_ins}))
"""


def test_backfills_change_no_logger_and_put_no_stand_in_among_the_modules(project):
    project.write("a/1.csv", runtime_day("2021-08-12"))
    project.program(source())
    environment = {"PYTHONPATH": ":".join(sys.path)}
    done = subprocess.run([sys.executable, "-c", CALLER, project.file], capture_output=True, text=True, env=environment)
    assert done.stderr == ""
    result = json.loads(done.stdout)
    assert result["passed"] == 96
    assert result["after"] == result["before"]
    assert result["stand_ins"] == []
