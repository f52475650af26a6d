//! How this program was linked.

/// Whether the C library is a part of this program. Such a program cannot safely load any library.
pub const IS_STATIC: bool = cfg!(target_feature = "crt-static");
