import numpy as np

from lookahead.experiments.paper.likelihood import instances
from lookahead.experiments.paper.plan import COUNTS, Plan
from lookahead.experiments.paper.system import TABLE_SETTING


def test_the_sweep_has_every_setting_size_and_draw_count_of_the_paper():
    tasks = Plan(COUNTS["default"], seed=0, local_draws=(9, 20, 60, 200)).sweep_tasks()
    settings, methods = (
        {task.setting for task in tasks},
        {(task.method.name, task.method.size) for task in tasks},
    )
    assert len(set(tasks)) == len(settings) * len(methods)
    assert (len(settings), len(settings) * tasks[0].instances) == (108, 294_840)
    draws = [9, 20, 60, 76, 200, 250, 319, 500, 750, 1000, 1396, 1500, 2000, 2500, 3000]
    assert methods == {
        *(("uxhw", 2**power) for power in range(3, 11)),
        *(("monte_carlo", count) for count in draws),
        *((name, 0) for name in ("pointwise", "varsum", "quadrature")),
    }


def test_the_instances_are_those_of_the_reference(shared):
    path = shared / "reference" / "likelihood_headline.csv"
    expected = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(4, 5, 6, 7))
    ours = np.transpose(instances(TABLE_SETTING))
    in_order = [table[np.lexsort(table.T[2::-1])] for table in (ours, expected)]
    np.testing.assert_allclose(*in_order, rtol=1e-9, atol=1e-10)
