from benchmarks.first_fit import needed_after_precompile
from benchmarks.measure import in_new_process
from benchmarks.release import ROOT, run_in


def test_after_precompile_no_tutorial_needs_another_kernel():
    assert run_in(ROOT, needed_after_precompile) == []


def test_a_helper_compiles_for_the_very_types_that_a_fit_has():
    script = """
        import adaptivetest as at
        from adaptivetest.tails.subset_sums import _ahead
        study = at.datasets.make_expression(random_state=0)
        at.BayesianAllocator(random_state=0).fit(study, "condition")
        for _ in range(2):
            print(len(_ahead.invert_all.signatures), len(_ahead.fill_grain_errors.signatures))
            _ahead._invert_nothing()
    """
    assert in_new_process(script).split() == ["1"] * 4
