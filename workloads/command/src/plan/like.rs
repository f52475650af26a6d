//! The fields of a job that is `like` a command job.

use paceline_protocol::Text;
use paceline_usercode::{
    entry::{Entry, Source as EntrySource},
    files::{self, Files, SentFile},
    like,
    pages::ITEMS,
};
use paceline_workload::{Error, Host, JobFields};
use serde_json::{Value, json};

use super::{source::Source, stored::CommandPlan, transfer::INPUTS};

/// Any of these takes the place of the earlier job's items.
const SOURCE_FIELDS: [&str; 5] = ["range", "items", "items_file", "items_from", "product"];

/// See [`Plan::like`](paceline_workload::Plan::like).
pub fn fields(
    plan: &CommandPlan,
    mut changes: JobFields,
    total: u64,
    host: &dyn Host,
) -> Result<JobFields, Error> {
    if plan.recipe.parallel.is_some() {
        let cause = "it is a job of `paceline parallel`; use `paceline retry`, or --joblog with --resume-failed";
        return Err(Error::Failed(cause.into()));
    }
    let mut earlier = json!(plan.recipe);
    let mut files = files::read(host)?;
    earlier["transfer"] = plan.transfer.into();
    if !like::changes_any(&changes, &SOURCE_FIELDS) {
        add_source(&mut earlier, &mut files, plan, total, host)?;
    } else if matches!(plan.source, Source::Table { .. }) {
        // Another file is read as the first was, unless it says how.
        let file = changes.get("items_file").filter(|file| file.is_object());
        earlier["columns"] = file.is_some_and(|file| file["column"].is_null()).into();
    } else if let Source::File(first_file) = &plan.source
        && !like::changes_any(&changes, &["columns"])
        && let Some(file @ Value::Object(_)) = changes.get_mut("items_file")
        && file["column"].is_null()
        && file["nul_separated"] != true
    {
        file["column"] = json!(first_file)["column"].take();
    }
    earlier["files"] = json!(files);
    Ok(like::apply(earlier, changes))
}

fn add_source(
    fields: &mut Value,
    files: &mut Files,
    plan: &CommandPlan,
    total: u64,
    host: &dyn Host,
) -> Result<(), Error> {
    match &plan.source {
        Source::None => {}
        Source::Range { start, end } => fields["range"] = json!({"start": start, "end": end}),
        Source::File(file) => fields["items_file"] = json!(file),
        Source::Job(parent) => fields["items_from"] = json!(parent),
        Source::Product(product) => fields["product"] = product.field(),
        Source::Table { file, .. } => {
            fields["items_file"] = json!(file);
            fields["columns"] = true.into();
        }
        Source::List => {
            let items = like::read_all(host, ITEMS, total)?;
            fields["items"] = json!(items.into_iter().map(Text).collect::<Vec<_>>());
            if plan.transfer {
                for input in like::read_all(host, INPUTS, total)? {
                    for entry in serde_json::from_slice::<Vec<Entry>>(&input)? {
                        add_file(files, entry)?;
                    }
                }
            }
        }
    }
    Ok(())
}

/// Lists a stored input as a request would have sent it.
fn add_file(files: &mut Files, entry: Entry) -> Result<(), Error> {
    let (key, name) = match String::from_utf8(entry.name.0.clone()) {
        Ok(key) => (key, None),
        // No name starts with a slash, so this key is free.
        Err(_) => (
            format!("/{}", entry.name.0.escape_ascii()),
            Some(entry.name),
        ),
    };
    let executable = entry.executable;
    let modified = entry.modified.and_then(|time| time.try_into().ok());
    let file = match entry.source {
        EntrySource::Folder => SentFile::Folder { folder: true, name },
        EntrySource::Base64(base64) => SentFile::Bytes {
            base64,
            executable,
            name,
            modified,
        },
        EntrySource::Upload(upload_id) => SentFile::Upload {
            upload_id,
            executable,
            name,
            modified,
        },
        EntrySource::Part { .. } => {
            return Err(Error::Failed(format!(
                "its file {key:?} cannot be sent again"
            )));
        }
    };
    files.insert(key, file);
    Ok(())
}
