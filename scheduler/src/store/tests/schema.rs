//! The stored format's version guards the data.

use super::fixtures::{commit, on_both};
use crate::store::{database::Writer, error::Error, handle::Store, schema::set_meta};

on_both!(a_newer_format_is_refused_untouched);

fn a_newer_format_is_refused_untouched(store: &Store, writer: &mut dyn Writer) {
    commit(writer, [set_meta("format", "99")]);
    assert!(matches!(store.lead(), Err(Error::Unusable(cause)) if cause.contains("format 99")));
    assert_eq!(store.meta("format").unwrap().unwrap(), "99");
}
