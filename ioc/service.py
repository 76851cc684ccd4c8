"""The parts of the IOC put together, and the timers that run beside the frames."""

import asyncio
import logging
import socket
import sys
import time
from collections.abc import AsyncIterator, Coroutine, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from importlib import metadata
from ipaddress import IPv4Address
from typing import Any

import numpy as np
from caproto import CaprotoError
from numpy.typing import NDArray

from estimators.chain import Chain
from estimators.deep.weights import load_map_weights
from estimators.exercises import F_REV_SEARCH, SMOOTHER
from estimators.session.conditions import Choices
from estimators.session.session import Session
from estimators.session.setup import Setup
from estimators.settings import Estimation, Machine
from ioc.clock import ClockSteps, utc_now_text
from ioc.controls import Controls
from ioc.inputs.f_rev import Tolerance
from ioc.inputs.f_rev_monitored import MonitoredFRev
from ioc.inputs.f_rev_written import WrittenFRev
from ioc.inputs.frames import Frame
from ioc.inputs.gate import Gate
from ioc.inputs.hold_ups import HoldUps
from ioc.inputs.intake import Intake
from ioc.inputs.links import Links
from ioc.inputs.source import Source
from ioc.inputs.timing import Timing
from ioc.live_pvs import Pvs
from ioc.live_settings import add_live_settings
from ioc.outputs.averages import Averages
from ioc.outputs.cycles import Cycles, Ending
from ioc.outputs.input_view import InputView
from ioc.outputs.results import Results
from ioc.outputs.ripple import Ripples
from ioc.outputs.stacks import Stacks
from ioc.outputs.summaries import Summaries
from ioc.outputs.tune_diagram import post_lines
from ioc.outputs.waterfall import Waterfalls
from ioc.pv_table import pv_table
from ioc.settings import PVA_SCHEME, IocSettings
from ioc.startup import Startup
from ioc.state.capture import Capture
from ioc.state.reference import ADVICE, BeamOffReference
from ioc.state.saved import SavedSettings
from ioc.state.storage import state_folder
from ioc.stopping import STOP_SIGNALS
from ioc.supervisor import Supervisor
from ioc.transport.database import channel_names
from ioc.transport.monitor import Monitors
from ioc.transport.record import Done, Refused
from ioc.transport.search import find_server
from ioc.transport.server import Server
from ioc.worker import Outputs, Worker
from preprocessing.errors import InputError
from preprocessing.settings import Acquisition

log = logging.getLogger("ioc")

_TICK_S = 0.1
# The watchdog fires a little early, so that clients hear of it within the timeout.
_WATCHDOG_LEAD = 0.96
# Python's default lets a busy thread keep the chain's waiting for 5 ms.
_GIL_TURN_S = 2e-4
_MAX_POST_BYTES = 1 << 26  # a second of four channels at 8 MS/s and 16 bits


class Service:
    def __init__(
        self,
        acquisition: Acquisition,
        estimation: Estimation,
        machine: Machine,
        settings: IocSettings,
    ) -> None:
        chain = Chain(acquisition, estimation, deferred=True)
        if estimation.weights is not None:
            load_map_weights(estimation.weights)  # a bad file is refused before any compiling
        self._settings = settings
        self._supervisor = Supervisor()
        self._disk = ThreadPoolExecutor(1, thread_name_prefix="disk")
        self._pvs = pvs = Pvs(pv_table(acquisition, settings, machine), settings.prefix)
        _post_configuration(pvs, chain, acquisition, estimation)
        _post_identity(pvs)
        folder = state_folder(settings)
        setup = Setup(acquisition, estimation, machine)
        choices = Choices(estimation.estimator, estimation.cross_check, setup, 0, chain.network)
        self._results = Results(pvs, machine, settings)
        self._summaries = Summaries(pvs, machine)
        session = Session(chain, choices)
        self._stacks = Stacks(pvs, session)
        self._cycles = Cycles(pvs, chain.planes, self._stacks, settings, setup)
        self._averages = Averages(pvs, session)
        self._ripples = Ripples(pvs, session, self._results)
        self._results.on_stale = self._outdate_slow_results
        self._capture = Capture(pvs, settings)
        self._reference = BeamOffReference(
            chain.front_end, pvs, folder / "reference.npz", settings.reference_frames, self._disk
        )
        self._waterfalls = Waterfalls(pvs, chain.planes, self._results)
        outputs = Outputs(
            self._results,
            self._cycles,
            self._stacks,
            self._averages,
            self._ripples,
            self._waterfalls,
        )
        self._worker = Worker(session, pvs, outputs, self._capture, self._reference, settings)
        self._timing = Timing(
            pvs, settings, acquisition.frame_period, self._end_cycle, self._cycles.note_empty
        )
        self._hold_ups = HoldUps(settings.max_age)
        self._gate = Gate(pvs, settings) if settings.gate_pv else None
        self._monitored_f_rev: MonitoredFRev | None = None
        self._intake, self._links = self._build_inputs(choices, acquisition, estimation)
        self._input_view = InputView(pvs, acquisition, settings)
        self._intake.on_samples = self._input_view.keep
        saved = SavedSettings(folder / "settings.json", self._disk, pvs.report)
        self._controls = Controls(pvs, self._intake, saved, _pinned(pvs, setup, settings))
        add_live_settings(pvs, self._controls, self._intake, self._follow_setup)
        self._follow_setup(setup)
        self._controls.restore()
        pvs["ESTIMATOR_RBV"].value = pvs["ESTIMATOR"].value
        self._connect_writes()
        self._startup = Startup(chain, pvs, self._parts_in_use(), self._start_slow_results)
        if self._startup.must_compile_first:
            self._results.post_starting(True)
        self._summaries.add(self._results.take_posted())
        self._summaries.end_interval()
        self._worker.show()

    def run(self) -> None:
        """Until SIGINT or SIGTERM."""
        self._warn_of_a_twin()
        previous_turn_s = sys.getswitchinterval()
        sys.setswitchinterval(_GIL_TURN_S)
        try:
            with self._serving_pv_access():
                asyncio.run(self._serve())
        finally:
            sys.setswitchinterval(previous_turn_s)
        log.info("Stopped")

    @contextmanager
    def _serving_pv_access(self) -> Iterator[None]:
        if not self._settings.pva:
            yield
            return
        from ioc.transport.pva import serving  # p4p is an extra

        pvs = self._pvs
        with serving(pvs.hub, pvs.records, pvs.table, self._settings.prefix) as address:
            log.info("PV Access is on %s", address)
            yield

    async def _serve(self) -> None:
        stop = asyncio.Event()
        for number in STOP_SIGNALS:
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
        address: asyncio.Future[str] = asyncio.Future()
        monitoring = self._monitoring_jobs()  # first, since a faulty address list is refused here
        jobs = [stop.wait(), self._answer_clients(address), self._start(address), self._watch()]
        jobs += [self._each_tick(), self._each_slow_period(), self._each_second(), self._pulse()]
        jobs += monitoring
        tasks = [asyncio.create_task(job) for job in jobs]
        try:
            ended, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            for task in ended:
                task.result()
        finally:
            self._wind_up()
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    async def _start(self, address: asyncio.Future[str]) -> None:
        """Frames that come early wait in the worker's queue, where the newest wins."""
        prefix, places = self._settings.prefix, await address
        if self._startup.must_compile_first:
            log.info("The PVs answer on %s. Compiling, as only a first start does", places)
            await self._startup.until_it_can_measure()
            self._results.post_starting(False)
        self._worker.start()
        log.info("Serving %s* on %s", prefix, places)
        self._supervisor.tell_ready()
        await asyncio.gather(
            self._startup.finish(self._worker.between_frames), self._feed_watchdog()
        )
        await asyncio.Future()  # the end of a job ends the IOC

    async def _feed_watchdog(self) -> None:
        """Each feed passes through the event loop, the chain's thread and the records' lock."""
        if (period_s := self._supervisor.feed_period_s) is not None:
            async for _ in _every(period_s):
                with self._pvs.hub.lock:
                    self._worker.between_frames(self._supervisor.feed_watchdog)

    def _monitoring_jobs(self) -> list[Coroutine[Any, Any, None]]:
        watches = self._links.watches
        jobs = []
        if over_ca := [watch for watch in watches if not watch.name.startswith(PVA_SCHEME)]:
            frame_bytes = np.dtype(float).itemsize * self._pvs["RAW"].length
            jobs.append(Monitors(over_ca, max(_MAX_POST_BYTES, 2 * frame_bytes)).run())
        if over_pva := [watch for watch in watches if watch.name.startswith(PVA_SCHEME)]:
            from ioc.transport.pva_monitor import monitor_pv_access  # p4p is an extra

            jobs.append(monitor_pv_access(over_pva))
        return jobs

    def _parts_in_use(self) -> list[str]:
        """With the settings that were restored."""
        choices = self._intake.choices
        search = (
            F_REV_SEARCH if self._pvs["FREV"].value == 0 and not self._settings.f_rev_pv else None
        )
        # A put to CYCLE_START may come at any time, and the chain's thread smooths the cycle.
        return list(filter(None, (choices.estimator, choices.cross_check, search, SMOOTHER)))

    def _build_inputs(
        self, choices: Choices, acquisition: Acquisition, estimation: Estimation
    ) -> tuple[Intake, Links]:
        pvs, settings, submit = self._pvs, self._settings, self._worker.submit
        timing, gate, max_age_s = self._timing, self._gate, settings.f_rev_max_age
        watches = timing.watches + ([gate.watch] if gate else [])
        if settings.f_rev_pv is not None:
            f_rev = MonitoredFRev(pvs, settings, acquisition, estimation.max_sigma, submit)
            self._monitored_f_rev = f_rev
            watches.append(f_rev.watch)
            submit, max_age_s = f_rev.pair, None
        tolerance = Tolerance.of(acquisition, estimation.max_sigma)
        written = WrittenFRev(pvs["FREV"].value, tolerance, max_age_s)

        def submit_timed(frame: Frame) -> None:
            submit(timing.pair(gate.pair(frame) if gate else frame))

        intake = Intake(choices, written, settings.sample_type, submit_timed)
        if settings.source_pv is not None:
            source = Source(pvs, intake, self._results, settings, acquisition, self._hold_ups)
            watches.append(source.watch)
        return intake, Links(pvs, watches)

    def _follow_setup(self, setup: Setup) -> None:
        self._input_view.configure(setup)
        if setup.acquisition.plane == "both":
            post_lines(self._pvs, setup)
        for f_rev in (self._intake.f_rev, self._monitored_f_rev):
            if f_rev is not None:
                f_rev.tolerance = Tolerance.of(setup.acquisition, setup.estimation.max_sigma)

    def _start_slow_results(self) -> None:
        self._averages.start()
        self._stacks.start()

    def _outdate_slow_results(self) -> None:
        self._averages.go_stale()
        self._ripples.go_stale()

    def _end_cycle(self, number: int, last_frame: int, done: Done | None) -> None:
        self._cycles.endings.append(Ending(number, last_frame, done))
        self._worker.between_frames(self._cycles.catch_up)

    def _warn_of_a_twin(self) -> None:
        if address := find_server(self._pvs["RESULT"].name):
            self._pvs.report(
                f"the prefix {self._settings.prefix} is already served by {address}, "
                "so clients may get either IOC"
            )

    def _take_reference(self) -> None:
        if self._worker.is_tracking(self._intake.choices):
            raise Refused(f"a sideband is being tracked: {ADVICE}")
        self._worker.between_frames(self._reference.take)

    def _put_frame(self, values: NDArray, arrived: float, done: Done | None) -> None:
        self._intake.put(values, self._hold_ups.earliest(arrived), done)

    def _connect_writes(self) -> None:
        if self._settings.source_pv is None:
            self._pvs["RAW"].on_write = self._put_frame
        if self._settings.f_rev_pv is not None:
            self._pvs["FREV"].on_write = None
        between_frames, reference = self._worker.between_frames, self._reference
        self._controls.add_button("REFERENCE_TAKE", self._take_reference)
        self._controls.add_button("REFERENCE_FORCE", partial(between_frames, reference.force))
        self._controls.add_button("REFERENCE_CLEAR", partial(between_frames, reference.clear))
        cycles, timing, add_slow_button = self._cycles, self._timing, self._controls.add_slow_button
        add_slow_button("CYCLE_START", timing.put)
        add_slow_button("CYCLE_CLEAR", lambda done: cycles.clear(timing.number, done))
        add_slow_button(
            "CAPTURE", lambda done: self._capture.trigger(reference.in_use, cycles.last_ended, done)
        )

    def _rights_of(self, host: str) -> frozenset[str]:
        address = IPv4Address(host)
        lists = {"frames": self._settings.frame_writers, "settings": self._settings.setting_writers}
        return frozenset(
            access
            for access, networks in lists.items()
            if networks is None or any(address in network for network in networks)
        )

    async def _answer_clients(self, address: asyncio.Future[str]) -> None:
        async def announce(_: object) -> None:
            address.set_result(", ".join(f"{host}:{server.port}" for host in server.interfaces))

        try:
            names = channel_names(self._pvs.records.values())
            server = Server(self._pvs.hub, names, self._rights_of)
            await server.run(startup_hook=announce)
        except (CaprotoError, OSError, OverflowError) as error:
            raise InputError(
                f"cannot serve Channel Access ({error.__cause__ or error}); "
                "check EPICS_CAS_INTF_ADDR_LIST, EPICS_CAS_SERVER_PORT and EPICS_CA_SERVER_PORT"
            ) from error

    async def _watch(self) -> None:
        timeout_s = self._settings.stale_timeout
        patience_s = _WATCHDOG_LEAD * timeout_s
        while True:
            since = self._results.fresh_since
            left_s = patience_s / 2 if since is None else since + patience_s - time.monotonic()
            await asyncio.sleep(max(left_s, 0))
            cause = "the chain gave no result" if self._worker.is_busy else "no frame came"
            self._results.go_stale(f"{cause} for {timeout_s:g} s", time.monotonic() - patience_s)

    async def _pulse(self) -> None:
        self._hold_ups.possible_age_s()
        async for _ in _every(self._hold_ups.pulse_s):
            self._hold_ups.possible_age_s()

    async def _each_tick(self) -> None:
        clock = ClockSteps()
        async for _ in _every(_TICK_S):
            self._summaries.add(self._results.take_posted())
            if self._summaries.have_frames_stopped:
                self._summaries.end_interval()
            if step_s := clock.take_step_s():
                direction = "ahead" if step_s > 0 else "back"
                self._pvs.report(f"this host's clock was set {direction} by {abs(step_s):.1f} s")
                self._pvs.restamp()
            self._worker.between_frames(self._reference.follow)
            self._worker.between_frames(self._averages.catch_up)
            self._worker.between_frames(self._worker.use_a_pause)
            self._links.show()
            self._timing.end_overdue()
            self._cycles.expire_if_overdue()
            self._input_view.expire_if_overdue()
            if self._gate:
                self._gate.show()
            self._controls.save_f_rev()
            self._pvs.post_held_fault()
            with self._pvs.hub.lock:
                self._pvs.hub.send_all()

    async def _each_slow_period(self) -> None:
        async for _ in _every(self._settings.slow_period):
            self._summaries.add(self._results.take_posted())
            self._summaries.end_interval()
            self._results.post_dropped()
            self._worker.between_frames(self._worker.show)
            self._worker.between_frames(self._waterfalls.end_row)
            self._input_view.show()

    async def _each_second(self) -> None:
        async for _ in _every(1.0):
            self._summaries.add(self._results.take_posted())
            self._summaries.end_second(self._intake.received)

    def _wind_up(self) -> None:
        self._supervisor.tell_stopping()
        self._startup.cancel()
        self._worker.stop()
        self._results.go_stale("the IOC is stopping")
        self._input_view.close()
        self._summaries.add(self._results.take_posted())
        self._summaries.end_interval()
        self._summaries.end_block()
        with self._pvs.hub.lock:
            self._pvs.hub.send_all()
        self._controls.save_f_rev(even_if_moving=True)
        self._cycles.close()
        self._ripples.close()
        self._capture.close()
        self._disk.shutdown()


async def _every(period_s: float) -> AsyncIterator[None]:
    """After a delay it goes on from the present, with no burst."""
    due = time.monotonic()
    while True:
        due = max(due + period_s, time.monotonic() + period_s / 2)
        await asyncio.sleep(due - time.monotonic())
        yield


def _post_configuration(
    pvs: Pvs, chain: Chain, acquisition: Acquisition, estimation: Estimation
) -> None:
    pvs.set("TUNE_AXIS", chain.tune_axis)
    pvs.set("FREV", acquisition.f_rev if isinstance(acquisition.f_rev, float) else 0.0)
    pvs.set_state("ESTIMATOR", estimation.estimator)
    pvs.set_state("CROSS_CHECK", estimation.cross_check or "off")
    pvs.set_state("NETWORK", estimation.selected_network)


def _post_identity(pvs: Pvs) -> None:
    pvs.set("VERSION", metadata.version("schottky-tune"))
    pvs.set("HOST", socket.gethostname())
    pvs.set("START_TIME", utc_now_text())


def _pinned(pvs: Pvs, setup: Setup, settings: IocSettings) -> frozenset[str]:
    """Only a state folder that the user chose may override what the user spelt out."""
    pinned = set() if settings.f_rev_pv is None else {"FREV"}
    if settings.state_dir is None:
        keys = {pv.setting: name for name, pv in pvs.table.items() if pv.setting} | {
            "acquisition.f_rev": "FREV",
            "estimation.estimator": "ESTIMATOR",
            "estimation.cross_check": "CROSS_CHECK",
            "estimation.network": "NETWORK",
            "estimation.weights": "NETWORK",
        }
        pinned |= {name for key, name in keys.items() if setup.is_given(key)}
    return frozenset(pinned)
