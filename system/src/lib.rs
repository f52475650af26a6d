//! What Paceline asks of the operating system, where Linux, macOS and static builds differ.
//!
//! Each public function means the same everywhere, so that its callers need no `cfg`.

mod c_library;
pub mod events;
pub mod files;
mod linking;
pub mod load;
pub mod memory;
pub mod mounts;
pub mod names;
mod own_program;
pub mod processes;
mod signals;
mod threads;

pub use linking::IS_STATIC;
pub use own_program::own_program;
pub use signals::is_ended_by_hangup;
pub use threads::lower_thread_priority;

/// Every program calls this once, before it starts a thread or looks up a name.
pub fn prepare_process() {
    #[cfg(all(target_env = "gnu", target_feature = "crt-static"))]
    c_library::use_only_built_in_name_services();
    own_program::remember();
}
