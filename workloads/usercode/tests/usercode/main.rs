//! Supervised processes and stored items.

mod processes;
mod storage;

/// Guardians are this binary run again, with a filter that picks this test.
#[test]
fn a_process_stays_to_guard_programs_only_when_asked() {
    paceline_usercode::run_guardian_if_asked();
    assert_ne!(std::env::args().next().unwrap(), "slot-guardian");
}
