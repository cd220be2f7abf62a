import os
import signal
import sys
import time
from collections import Counter
from itertools import count, islice

import pytest

from gridrisk.pipeline.errors import RunError
from gridrisk.pipeline.results.tables import convergence_table, indices_table
from gridrisk.tasks import pool as pool_module
from gridrisk.tasks.driver import Driver, is_milestone
from gridrisk.tasks.pool import Pool, Window
from tests.tasks.dice import dice


@pytest.fixture(autouse=True)
def both_workers(cluster):
    cluster.client.wait_for_workers(2, timeout=120)


def drive(method, cluster, tick=lambda driver: None):
    pool, driver = Pool(cluster.client, method, cluster.size, cluster.check), Driver(method)
    try:
        while driver.plan(lambda: pool):
            driver.finish_round(lambda: tick(driver))
    finally:
        pool.close()
    return driver


def figures(driver):
    return indices_table(driver.method.report(driver.position.state).figures)


def figures_here(method):
    return indices_table(method.finish_here().figures)


def test_units_that_finish_out_of_order_give_the_figures_of_a_plain_loop(cluster):
    driver = drive(dice(relative_error=0.02, unit_s=0.01), cluster)
    assert driver.position.units > 20
    assert figures(driver).equals(figures_here(dice(relative_error=0.02)))


def test_history_does_not_depend_on_how_units_were_bundled(cluster):
    quick, slow = (drive(dice(150, unit_s=seconds), cluster) for seconds in (0, 0.005))
    assert convergence_table(quick.history).equals(convergence_table(slow.history))
    assert [units for units, _ in quick.history][-3:] == [144, 148, 150]


def test_history_stays_small():
    assert sum(map(is_milestone, range(1, 1_000_001))) < 520


def test_the_method_reaches_each_worker_once(cluster, tmp_path):
    drive(dice(60, unit_s=0.01, diary=tmp_path / "diary"), cluster)
    events = Counter((tmp_path / "diary").read_text().splitlines())
    assert [times for event, times in events.items() if event.startswith("received")] == [1, 1]


def test_an_endless_round_is_drawn_through_a_bounded_window(cluster):
    drawn, ahead, tasks = 0, [], []

    def units():
        nonlocal drawn
        while True:
            drawn += 1
            yield drawn

    pool = Pool(cluster.client, dice(unit_s=0.25), cluster.size, cluster.check)
    window = Window(pool, units())
    for unit, _ in window.results(lambda: None):
        ahead.append(drawn - unit)
        tasks.append(cluster.client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)))
        if unit == 12:
            break
    window.close()
    pool.close()
    assert 2 <= min(ahead) <= max(ahead) <= 40
    assert max(tasks) <= 2 * pool_module.AHEAD * 2


def test_dropping_a_rounds_surplus_does_not_harm_the_next_round(cluster):
    pool = Pool(cluster.client, dice(), cluster.size, cluster.check)
    for wanted in range(30):
        window = Window(pool, count())
        assert [unit for unit, _ in islice(window.results(lambda: None), wanted % 5)] == list(range(wanted % 5))
        window.close()
    pool.close()


def test_nothing_is_left_on_the_cluster(cluster):
    drive(dice(40), cluster)

    def leftovers(dask_scheduler):
        plugins = [*dask_scheduler.plugins, *dask_scheduler.worker_plugins]
        return [*dask_scheduler.tasks, *(name for name in plugins if "gridrisk" in name)]

    deadline = time.monotonic() + 10
    while cluster.client.run_on_scheduler(leftovers) and time.monotonic() < deadline:
        time.sleep(0.05)
    assert cluster.client.run_on_scheduler(leftovers) == []


def test_a_failed_unit_fails_the_run(cluster):
    with pytest.raises(RunError, match="ArithmeticError: no solution in unit 29"):
        drive(dice(30, fail_at=29), cluster)


def test_a_failure_beyond_the_last_unit_needed_does_not(cluster):
    assert figures(drive(dice(30, fail_at=30), cluster)).equals(figures_here(dice(30)))


def test_workers_are_lean(cluster):
    drive(dice(10), cluster)

    def look(dask_worker):
        return dask_worker.state.nthreads, os.environ["OPENBLAS_NUM_THREADS"], "prefect" in sys.modules

    assert list(cluster.client.run(look).values()) == [(1, "1", False)] * 2


def test_killed_workers_are_replaced_and_the_figures_stay_the_same(cluster):
    victims = list(cluster.client.run(os.getpid).values())

    def kill(driver):
        while driver.position.units > 20 and victims:
            os.kill(victims.pop(), signal.SIGKILL)

    driver = drive(dice(100, unit_s=0.02), cluster, kill)
    assert not victims
    assert figures(driver).equals(figures_here(dice(100)))


@pytest.mark.slow
def test_a_unit_that_kills_every_worker_ends_the_run(cluster, monkeypatch):
    monkeypatch.setattr(pool_module, "_ATTEMPTS", 1)
    with pytest.raises(RunError, match="killed every worker"):
        drive(dice(30, die_at=0), cluster)
