//! The walk task type.
