#![expect(unsafe_code, reason = "mimalloc's options have no safe interface")]

/// Under load, the system's allocator is the largest single cost.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// `mi_option_purge_delay`, which the bindings do not name. With a delay, free pages go back to the system only
/// when their thread next allocates, so a burst of uploads or pipelines leaves tens of megabytes behind.
const PURGE_DELAY: libmimalloc_sys::mi_option_t = 15;

fn main() -> std::process::ExitCode {
    // SAFETY: it must not race with another thread, and there is none yet.
    unsafe { libmimalloc_sys::mi_option_set_default(PURGE_DELAY, 0) };
    paceline::scheduler_main()
}

#[test]
fn the_option_is_still_the_delay_of_ten_milliseconds() {
    // SAFETY: nothing sets an option in this process.
    assert_eq!(unsafe { libmimalloc_sys::mi_option_get(PURGE_DELAY) }, 10);
}
