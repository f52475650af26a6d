//! Items as their users know them.

use paceline_protocol::Text;
use paceline_workload::{AnyPlan, Error, Host};

/// The text of one of a job's items, if it has any. It may block.
pub fn item_text(plan: &dyn AnyPlan, index: u64, host: &dyn Host) -> Result<Option<Text>, Error> {
    let Some(reader) = plan.item_reader() else {
        return Ok(None);
    };
    let mut texts = reader.texts(index..index + 1, host)?;
    Ok(texts.pop().flatten())
}
