"""The code that a "proved" rests on, and the tests that `mutants.py` runs against it."""

#: Each test file, the files that it must hold to account, and the functions in those that only
#: refute, estimate or describe.
TRUSTED = {
    "test_checker": {
        "proof/checker.py": "",
        "proof/slab.py": "",
        "proof/tensor.py": "",
        "proof/lag.py": "at response roots _floats",
        "proof/family.py": "resultant_size _dense_size inner _member _has_unstable_root "
        "frequency_at failure_at worst_root_at _tidy",
    },
    "test_exact_algebra": {
        "algebra/interval.py": "",
        "algebra/elimination.py": "",
        "algebra/exact.py": "rounded plain simplest_near roots descending",
        "algebra/ring.py": "Evaluator",
    },
    "test_sharing_proofs": {
        "graphs/enclosure.py": "_rayleigh",
        "analysis/sharing.py": "__str__ sharing_bracket _edge",
        "laws/blocks.py": "_roots poles cost",
    },
    "test_guards": {
        "analysis/claims.py": "_named worst_sampled _covered _lack _size _unstable_weight "
        "assumptions",
        "analysis/regulation.py": "steady_error steady_peak lasting_signals _errors _lasting_part "
        "leaves_error",
    },
    "test_characteristic": {
        "loop/polynomials.py": "FloatLoop",
        "loop/characteristic.py": "polynomial_at",
        "model/minors.py": "",
    },
    "test_mismatch_guards": {
        "analysis/tolerances.py": "_named",
        "analysis/built_claims.py": "",
        "loop/differences.py": "",
        "loop/unequal.py": "",
    },
    "test_high_order": {
        "algebra/determinant.py": "",
        "analysis/many_modes.py": "rate _weight",
    },
    "test_taylor": {
        "algebra/taylor.py": "",
        "algebra/taylor_minors.py": "",
        "algebra/held.py": "_orders _envelope _divided_by",
    },
    "test_digital_guards": {
        "proof/pulse.py": "at response roots inner poles_at failure_at worst_root_at",
        "loop/held_loop.py": "",
        "loop/pieces.py": "poles unstable_pole _in_problem exact_in_problem _towards_longer_delays "
        "_columns",
        "loop/built.py": "lifted pole_outside _with_sensor _only_needs_small_gain",
        "loop/node.py": "node_inputs",
        "loop/discrete.py": "module delayed_hold delay_line held step_map poles batches "
        "sharing_poles _mode poles_with physics system abscissa_of _poles _rows",
        "analysis/digital_sharing.py": "",
        "analysis/digital_regulation.py": "aliasing steady_error _lasting_parts",
        "analysis/digital_claims.py": "module _sharing_poles _sharing_is_marginal "
        "largest _sharing_refuted rate_of _largest described_pole",
        "analysis/digital_figures.py": "module score sharing_abscissa _abscissa sampled "
        "crossover_margin _bound_above _clearly_worse _moved _just_below _factors_towards_one",
    },
    "test_digital_gains": {"analysis/digital_differences.py": ""},
    "test_loss_guards": {"analysis/losses.py": "to_dict __str__"},
    "test_weakened_guards": {
        "analysis/digital_weakened.py": "slowness _abscissas _sampled_case _sampled_cases",
        "analysis/weakened.py": "slowness _why_no_failure doubt",
    },
    "test_remainder_guards": {
        "analysis/digital_remainder.py": "",
        "analysis/remainder.py": "link_joiner remaining_networks",
    },
    "test_built_limits": {
        "analysis/sample_time.py": "module longest_at _first_sample_time",
        "analysis/tolerance_search.py": "module _unproved _peaks_of effect _with_sampled remainder "
        "_counterexample described_case eigenvalue_samples _peak",
    },
    "test_margin_families": {
        "loop/margin_families.py": "",
        "loop/singular_values.py": "_typical_frequency",
    },
    "test_rounding": {"analysis/noise_guard.py": "doubt_of_failure"},
    # The table of figures is built on import, before a constant could be patched.
    "test_certificates": {
        "analysis/statements.py": "module",
        "analysis/verify.py": "summary _data",
    },
}
_DIFFERENCES = ["test_mismatch.py", "test_digital_mismatch.py", "test_digital_gains.py"]
_LOSSES = ["test_loss_guards.py", "test_digital_losses.py"]
_DIGITAL = [
    "test_as_built.py",
    "test_digital_channels.py",
    "test_digital_gains.py",
    "test_digital_mismatch.py",
    "test_digital_verdicts.py",
    "test_mismatch_guards.py",
    "test_proof_scope.py",
]
#: Further test files that hold a file to account.
ALSO = {
    **dict.fromkeys(TRUSTED["test_mismatch_guards"], _DIFFERENCES),
    **dict.fromkeys(TRUSTED["test_digital_guards"], _DIGITAL),
    "analysis/digital_differences.py": ["test_digital_mismatch.py"],
    "analysis/tolerance_search.py": _DIFFERENCES,
    "analysis/losses.py": ["test_digital_losses.py"],
    **dict.fromkeys(TRUSTED["test_weakened_guards"], _LOSSES),
    **dict.fromkeys(TRUSTED["test_remainder_guards"], _LOSSES),
}
