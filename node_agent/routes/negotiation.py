"""The paper's Algorithm 1, in lock-step, so that loss and timing cannot change its result.

- A node does round l when its parents have done it and its children have done round l - 1.
- It stops when its parents have stopped, it has done more than MIN_ROUNDS and its delay has stood
  still for STILL_ROUNDS; or after MAX_ROUNDS.
- A change begins a new epoch, numbered by the clock, which spreads to every node. Messages of
  older epochs are ignored. Every epoch starts from nothing, so the rates depend on the network as
  it is and not on its history. The old rates stay in force until the first round replaces them.
- A neighbour that is out of reach takes no part. A child with no way back is not waited for: its
  last request stands for every round.
"""

import functools
import math
from collections.abc import Callable, Sequence

from node_agent.allocation.delay import combination_delay, decoding_delay
from node_agent.allocation.packet_types import total
from node_agent.allocation.problem import Allocation, Child, LocalProblem, Parent, Rates
from node_agent.events import Event, NegotiationBegan, NegotiationEnded, RatesApplied, RatesChanged
from node_agent.exchanged import Notes
from node_agent.plan import NodePlan, Port
from node_agent.protocol.frames import (
    STOPPED,
    FrameError,
    Gossip,
    Offer,
    Request,
    RoutesMessage,
    on_the_wire,
    stamp_of,
)
from node_agent.routes import Routes
from node_agent.routes.allocator import Allocator
from node_agent.routes.starving import least_useful

MIN_ROUNDS, STILL_ROUNDS, MAX_ROUNDS = 3, 3, 20
"""The paper's l_min, l_s and l_max."""
STILL = 1e-4
"""A delay that changes by less than this fraction has stood still."""
REMEMBERED = 64
"""So many solves are kept, since a network that flaps meets the same problems again."""
MOST_BELIEVED = 10
"""Times the fastest source's rate. No true R̂ comes near it, and far more upsets the solver."""


class Negotiation(Routes):
    def __init__(self, plan: NodePlan, scheme: Allocator, events: list[Event], now: float) -> None:
        self._plan, self.scheme, self._events = plan, scheme, events
        super().__init__(plan)
        self._least_useful = least_useful(plan)
        for port, neighbour in zip(plan.ports, self.neighbours, strict=True):
            neighbour.link.latency = plan.live.latency if plan.live else 0.0
            neighbour.link.least_useful = max(self._least_useful)
            neighbour.link.check_starved = self._is_starved if port.to_parent else None
        self._fixed = [port.fixed_rates for port in plan.ports]
        self.inflow: dict[int, Rates] = {}
        """The innovative rates asked of each parent, by port."""
        self.prediction: tuple[float, int] | None = None
        """The model's delay for the wanted session, and the combination that it decodes from."""
        self.version = 0
        """Grows whenever `inflow` or `neighbours` may have changed."""
        self._solved: dict[str, Allocation] = {}
        self._solving: str | None = None
        self._task: tuple[str, Callable[[], Allocation]] | None = None
        self._has_news = True
        self._epoch = 0
        self.restart(now)

    def restart(self, now: float) -> None:
        self._begin(max(self._epoch + 1, stamp_of(now)), now)

    def prescribe(self, ports: Sequence[Port], now: float) -> None:
        self._fixed = [port.fixed_rates for port in ports]
        self._adopt({index: rates for index, rates in enumerate(self._fixed) if rates}, now)
        self.restart(now)

    def receive(self, port: int, message: RoutesMessage, now: float) -> bool:
        if isinstance(message, Gossip):
            raise FrameError("malformed")
        neighbour = self.neighbours[port]
        if message in (neighbour.offer, neighbour.request):
            return False
        joins = isinstance(message, Request) and message.ready and not self._takes_part(port)
        before = neighbour.request.rates if neighbour.request else {}
        if isinstance(message, Offer):
            neighbour.offer = message
        else:
            neighbour.request = message
            neighbour.capacity = min(message.capacity, neighbour.link.most_believed)
            neighbour.loss = message.loss
        if message.epoch > self._epoch:
            self._begin(message.epoch, now)
        elif joins:
            self.restart(now)
        else:
            self._proceed(now)
        if isinstance(message, Request) and message.rates != before:
            self._events.append(RatesApplied(now, self._plan.ports[port].label))
        return True

    def take_task(self) -> Callable[[], Allocation] | None:
        if self._task is None or self._solving is not None:
            return None
        (self._solving, task), self._task = self._task, None
        return task

    def finish_task(self, result: Allocation, now: float) -> None:
        assert self._solving is not None
        if len(self._solved) >= REMEMBERED:
            del self._solved[next(iter(self._solved))]
        self._solved[self._solving], self._solving = result, None
        self._proceed(now)

    def take_messages(self, now: float) -> dict[int, RoutesMessage]:
        if not self._has_news:
            return {}
        self._has_news = False
        offer = Offer(self._epoch, self._rounds, self.has(), self._note_down)
        return {
            index: self._request(index) if port.to_parent else offer
            for index, port in enumerate(self._plan.ports)
        }

    def has(self) -> Rates:
        """The innovative rates that the node can offer: the paper's R_k."""
        session = self._plan.source_of
        if session is not None:
            return {1 << session: self._plan.sessions[session].rate}
        return total(list(self.inflow.values()))

    def live_delay(self) -> float | None:
        """The predicted delay at the rates that the input links have at this moment."""
        if self.prediction is None:
            return None
        flows = []
        for port, rates in self.inflow.items():
            parent = self.neighbours[port]
            asked = sum(rates.values()) / max(1 - parent.loss, 0.01)
            factor = parent.link.forward.rate / asked
            factor = factor if parent.is_filled_by(asked) else min(factor, 1.0)
            flows.append({packet_type: factor * rate for packet_type, rate in rates.items()})
        return combination_delay(self._plan.sessions, self.prediction[1], total(flows))

    def _is_starved(self) -> bool:
        """Whether the node has viewers, itself or below, and none gets enough to be of any use."""
        ports, neighbours = self._plan.ports, self.neighbours
        below = [each for i, each in enumerate(neighbours) if each.up and not ports[i].to_parent]
        if not all(each.link.starved for each in below if each.request and each.request.rates):
            return False
        if self.wants is None:
            return any(each.link.starved for each in below)
        supply = 0.0
        for port in self._parents:
            # A parent of which nothing is asked may yet be, once the negotiation has got through.
            asked = sum(self.inflow[port].values()) if port in self.inflow else math.inf
            supply += min(asked, neighbours[port].link.forward.rate)
        return supply < self._least_useful[self.wants]

    def _begin(self, epoch: int, now: float) -> None:
        self._epoch, self._rounds, self._still = epoch, 0, 0
        reachable = [i for i, neighbour in enumerate(self.neighbours) if neighbour.up]
        self._parents = [i for i in reachable if self._plan.ports[i].to_parent]
        self._children = [i for i in reachable if i not in self._parents and self._takes_part(i)]
        self._note_up: bytes | None = None
        self._note_down = b""
        self._last: tuple[LocalProblem, Notes, Allocation, float] | None = None
        self._task, self._has_news = None, True
        self._events.append(NegotiationBegan(now, epoch))
        if self._plan.source_of is not None:
            self._stop(now, settled=True, gap=0.0)
        self._proceed(now)

    def _takes_part(self, port: int) -> bool:
        child = self.neighbours[port]
        return not child.link.is_one_way or bool(child.request and child.request.ready)

    def _proceed(self, now: float) -> None:
        """Do every round whose inputs are in and whose result is known."""
        self.version += 1
        while self._rounds != STOPPED:
            requests = [self._current_request(port) for port in self._children]
            if not all(requests):
                return
            notes_from_below = tuple(request.note for request in requests if request)
            if self._note_up is None:
                self._note_up = self.scheme.note_for_parents(self.wants, notes_from_below)
                self._has_news = True
            offers = [self._current_offer(port) for port in self._parents]
            if not all(offers):
                return
            notes = Notes(tuple(offer.note for offer in offers if offer), notes_from_below)
            problem = self._problem(list(filter(None, offers)), list(filter(None, requests)))
            allocation = self._allocation(problem, notes)
            if allocation is None:
                return
            parents_stopped = all(offer and offer.rounds == STOPPED for offer in offers)
            self._end_round(problem, notes, allocation, parents_stopped, now)

    def _current_request(self, port: int) -> Request | None:
        request = self.neighbours[port].request
        if self.neighbours[port].link.is_one_way:
            return request
        if request and request.epoch == self._epoch and request.ready:
            return request if request.rounds >= self._rounds else None
        return None

    def _current_offer(self, port: int) -> Offer | None:
        offer = self.neighbours[port].offer
        if offer and offer.epoch == self._epoch and offer.rounds > self._rounds:
            return offer
        return None

    def _problem(self, offers: list[Offer], requests: list[Request]) -> LocalProblem:
        parents = tuple(
            Parent(
                self.neighbours[port].goodput,
                offer.has,
                self.neighbours[port].loss,
                self._plan.ports[port].round_trip / 2,
            )
            for port, offer in zip(self._parents, offers, strict=True)
        )
        children = tuple(
            Child(self.neighbours[port].goodput, request.wants, self._believed(request))
            for port, request in zip(self._children, requests, strict=True)
        )
        if self._last and self._rounds >= self.scheme.listening_rounds:
            children = self._last[0].children
        return LocalProblem(self._plan.sessions, self.wants, parents, children, self.scheme.mixing)

    def _believed(self, request: Request) -> Rates:
        most = MOST_BELIEVED * max(session.rate for session in self._plan.sessions)
        return {packet_type: min(rate, most) for packet_type, rate in request.from_others.items()}

    def _allocation(self, problem: LocalProblem, notes: Notes) -> Allocation | None:
        """The round's result if it is known. If not, a task is left for the host to run."""
        fixed = [self._fixed[port] for port in self._parents]
        if None not in fixed:
            return Allocation(tuple(rates or {} for rates in fixed))
        if self._last and self._last[:2] == (problem, notes):
            return self._last[2]
        present = self._last[2].inflow if self._last else None
        key = repr((problem, notes, present))
        if key not in self._solved and key != self._solving:
            self._task = (key, functools.partial(self.scheme.allocate, problem, notes, present))
        return self._solved.get(key)

    def _end_round(
        self,
        problem: LocalProblem,
        notes: Notes,
        allocation: Allocation,
        parents_stopped: bool,
        now: float,
    ) -> None:
        self._adopt(dict(zip(self._parents, allocation.inflow, strict=True)), now)
        # A node with no delay of its own watches that of its children.
        delay = self.prediction[0] if self.prediction else allocation.mean_delay or 0.0
        still = self._last is not None and math.isclose(delay, self._last[3], rel_tol=STILL)
        self._still = self._still + 1 if still else 0
        self._last = (problem, notes, allocation, delay)
        self._note_down = self.scheme.note_for_children(problem, notes)
        self._rounds += 1
        self._task, self._has_news = None, True
        settled = self._still >= STILL_ROUNDS
        done = parents_stopped and settled and self._rounds > MIN_ROUNDS
        if done or self._rounds >= MAX_ROUNDS:
            self._stop(now, settled, allocation.gap)

    def _adopt(self, inflow: dict[int, Rates], now: float) -> None:
        inflow = {port: on_the_wire(rates) for port, rates in inflow.items() if rates}
        prediction = None
        if self.wants is not None:
            received = total(list(inflow.values()))
            prediction = decoding_delay(self._plan.sessions, self.wants, received)
        if (inflow, prediction) != (self.inflow, self.prediction):
            self.inflow, self.prediction = inflow, prediction
            by_name = {self._plan.ports[port].label: rates for port, rates in inflow.items()}
            self._events.append(RatesChanged(now, by_name, prediction[0] if prediction else None))

    def _stop(self, now: float, settled: bool, gap: float) -> None:
        self._events.append(NegotiationEnded(now, self._epoch, self._rounds, settled, gap))
        self._rounds = STOPPED

    def _request(self, port: int) -> Request:
        link = self.neighbours[port]
        others = [rates for other, rates in self.inflow.items() if other != port and self._rounds]
        asked = self.inflow.get(port, {}) if link.loss < 1 else {}
        return Request(
            epoch=self._epoch,
            rounds=self._rounds,
            ready=self._note_up is not None,
            wants=self.wants,
            total_capacity=sum(self.neighbours[parent].capacity for parent in self._parents),
            capacity=link.capacity,
            loss=link.loss,
            from_others=total(others),
            rates={packet_type: rate / (1 - link.loss) for packet_type, rate in asked.items()},
            note=self._note_up or b"",
        )
