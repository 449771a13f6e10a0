import os

# Set before NumPy and Matplotlib load: the tests run in parallel, and without a screen.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "agg")

import pytest
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

# Hypothesis mixes the numbers that it finds in any loaded source into its draws, and has no setting against that.
# The examples would then change with every edit, and with the order in which the tests run.
if hasattr(providers, "_local_constants"):
    providers._get_local_constants = lambda: providers._local_constants

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=25, suppress_health_check=list(HealthCheck)
)
settings.register_profile("fast", settings.get_profile("seeded"), max_examples=5)

# Tests of which one case takes over about 1.5 s. `python run.py test --fast --durations 20` shows new ones.
SLOW = {
    "test_a_far_optimum_is_not_called_unbounded",
    "test_a_merger_equals_the_markup_iteration",
    "test_a_real_ctrl_c_inside_ipopt",
    "test_a_shared_sum_of_nonlinear_terms_is_lifted_too",
    "test_a_stopped_tree_keeps_its_best_point_and_its_bound",
    "test_after_one_damage_the_cells_are_right_or_the_line_is_named",
    "test_an_installed_copy_solves_a_users_model",
    "test_an_option_file_is_ignored_and_nothing_is_printed",
    "test_cones_that_are_typed_by_their_squares_are_solved_at_their_apex",
    "test_dask_survives_the_loss_of_a_worker",
    "test_each_stage_has_a_model_that_needs_it",
    "test_every_picture_of_the_gallery_can_be_drawn",
    "test_firms_anticipate_an_implicit_price",
    "test_five_thousand_nested_operations",
    "test_followers_that_are_singular_at_the_choice",
    "test_forward_sales_in_a_two_stage_game",
    "test_inexact_follows_its_sequences_and_line_search",
    "test_leaders_without_an_equilibrium_are_not_solved",
    "test_logs_roots_and_poles_anywhere",
    "test_names_stay_text",
    "test_no_car_does_better_by_other_controls",
    "test_no_tolls_on_a_grid_beat_the_citys",
    "test_processes_give_the_serial_results",
    "test_published_lists",
    "test_runs",
    "test_sweep",
    "test_the_algorithms_stand_alone",
    "test_the_command_line",
    "test_the_hard_family_passes_the_papers_gate",
    "test_the_leaders_favourite_is_named",
    "test_the_notebook_runs",
    "test_the_power_market_from_the_command_line",
    "test_the_river_basin_prints_the_published_equilibrium",
}


def pytest_addoption(parser):
    parser.addoption("--fast", action="store_true", help="one case of each test that is not slow, with few examples")


def pytest_configure(config):
    config.addinivalue_line("markers", "slow: left out by --fast")
    settings.load_profile("fast" if config.getoption("--fast") else "seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    for item in items:
        if getattr(item, "originalname", None) in SLOW:
            item.add_marker(pytest.mark.slow)
    if config.getoption("--fast"):
        first_cases = {}
        for item in items:
            if not item.get_closest_marker("slow"):
                first_cases.setdefault(item.nodeid.partition("[")[0], item)
        kept = set(first_cases.values())
        config.hook.pytest_deselected(items=[item for item in items if item not in kept])
        items[:] = first_cases.values()
