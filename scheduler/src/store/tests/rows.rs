//! Columns are read by name.

use paceline_protocol::Status;

use super::fixtures::on_both;
use crate::store::{database::Writer, handle::Store};

on_both!(columns_are_read_in_any_order_and_errors_name_them);

fn columns_are_read_in_any_order_and_errors_name_them(store: &Store, _: &mut dyn Writer) {
    let sql = "SELECT 7 AS done, 'asleep' AS status";
    let checked = store.one(sql, &[], |row| {
        assert_eq!(row.get::<String>("status")?, "asleep");
        assert_eq!(row.get::<u64>("done")?, 7);
        assert_eq!(row.get::<u64>("done")?, 7);

        let missing = row.get::<u64>("total").unwrap_err().to_string();
        assert!(missing.contains("no column `total`"), "{missing}");
        let damaged = row.get::<Status>("status").unwrap_err().to_string();
        assert!(
            damaged.ends_with("Status in the column `status`"),
            "{damaged}"
        );
        Ok(())
    });
    assert!(checked.unwrap().is_some());
}
