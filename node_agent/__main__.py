"""One node on a real host: raw sockets and a clock around it.

The controller speaks in JSON lines on standard input and output, each with a `kind`:

    to the agent                            from the agent
    setup {plan, interfaces, store}         ready
    begin {origin}                          event {record}, from now on
    start {at}, wants {session}, prescribe {ports}
    stop                                    stopped
    finish                                  finished {ports, lateness, cpu}
                                            failed {error}, at any time

The agent ends when its input does. Standard error is its log.
"""

import gc
import os
import sys
import traceback
from pathlib import Path

from node_agent.host.agent import Agent
from node_agent.host.messages import Messenger
from node_agent.plan import NodePlan
from node_agent.schemes import load_scheme


def serve(controller: Messenger) -> None:
    setup = controller.receive()
    plan = NodePlan.from_json(setup["plan"])
    load_scheme(plan.scheme)
    store = None if setup["store"] is None else Path(setup["store"])
    agent = Agent(plan, setup["interfaces"], store, controller)
    links = zip(setup["interfaces"], plan.ports, strict=True)
    print(f"{plan.name}:", ", ".join(f"{name} to {port.neighbour}" for name, port in links))
    # A full collection over all that is imported would stall the loop for many milliseconds,
    # and by default a solve could keep the interpreter from it for five.
    gc.freeze()
    sys.setswitchinterval(0.0002)
    controller.send("ready")
    agent.run(controller.receive()["origin"])


def main() -> int:
    controller = Messenger(0, os.dup(1))
    # What a scheme prints belongs in the log.
    os.dup2(2, 1)
    try:
        serve(controller)
    except EOFError:
        return 1
    except Exception as error:  # noqa: BLE001 - passed on, since the log's disk may be full
        traceback.print_exc()
        controller.send("failed", error=f"{type(error).__name__}: {error}")
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
