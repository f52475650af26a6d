//! One suite, run against both databases.
