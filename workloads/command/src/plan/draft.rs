//! Checks a new command job.

use paceline_protocol::{Invalid, TRANSFER_CAPABILITY};
use paceline_usercode::{chunking::Chunking, environment, files};
use paceline_workload::{Draft, Kind, Shape, Submitter};

use super::{items::ListedItems, source::Source, stored::CommandPlan};
use crate::{
    fields::{CommandFields, NewFiles},
    template::{Form, Over, Template},
    wire::Recipe,
};

const DEFAULT_OUTPUT_BYTES: u64 = 1 << 30;
const DEFAULT_OUTPUT_BYTES_WITH_TRANSFER: u64 = 64 << 30;
const MAX_OUTPUT_BYTES: u64 = 1 << 40;
/// No system takes more arguments than this in the space that a worker gives them.
const MAX_LISTED_ITEMS: u64 = 100_000;
const MAX_FOLDER_BYTES: usize = 4096;

pub fn draft(
    fields: CommandFields,
    submitter: &Submitter<'_>,
) -> Result<Draft<CommandPlan>, Invalid> {
    let is_open = fields.open.unwrap_or(false);
    let transfer = fields.transfer.unwrap_or(false);
    let source = match source(&fields, submitter)? {
        Source::None | Source::List if is_open => Source::List,
        _ if is_open => {
            let cause = "an open job takes its items as lists; give `items`, or none yet";
            return Err(Invalid::field("open", cause));
        }
        source => source,
    };
    if transfer {
        check_can_transfer(&fields, &source)?;
    }
    let over = match source {
        Source::None => Over::Nothing,
        Source::Range { .. } => Over::Numbers,
        Source::List | Source::File(_) | Source::Job(_) => Over::Texts,
    };
    let template =
        Template::new(&fields.command, over).map_err(|cause| Invalid::field("command", cause))?;
    let env = fields.env.unwrap_or_default();
    environment::check(&env)?;
    check_folder("cwd", fields.cwd.as_deref())?;
    check_folder("submit_dir", fields.submit_dir.as_deref())?;
    let max_output_bytes = match fields.max_output_bytes {
        Some(limit) => limit.within("max_output_bytes", 1, MAX_OUTPUT_BYTES)?,
        None if transfer => DEFAULT_OUTPUT_BYTES_WITH_TRANSFER,
        None => DEFAULT_OUTPUT_BYTES,
    };
    let chunking =
        Chunking::from_fields(fields.speculate, fields.keep_going, fields.max_chunk_items)?;

    let mut files = fields.files.unwrap_or_default();
    let new_files = if transfer {
        Some(fields.new_files.unwrap_or(NewFiles::Return))
    } else {
        (!files.is_empty()).then(|| fields.new_files.unwrap_or(NewFiles::Warn))
    };
    let recipe = Recipe {
        command: fields.command,
        env,
        cwd: fields.cwd,
        submit_dir: fields.submit_dir,
        max_output_bytes,
        new_files,
    };
    let plan = CommandPlan {
        recipe,
        source,
        files: None,
        transfer,
        chunking,
    };
    let shape = shape(chunking, template.form);
    let mut draft = Draft::new(plan, None, shape);
    draft.is_open = is_open;
    if transfer {
        draft.capabilities.push(TRANSFER_CAPABILITY.into());
    }
    match &draft.plan.source {
        Source::None => draft.items = Some(1),
        Source::Range { start, end } => draft.items = Some(end.abs_diff(*start)),
        Source::List => {
            let items = fields.items.unwrap_or_default();
            let added = ListedItems::new(items, transfer.then_some(&mut files))?.store(0, 0);
            draft.items = Some(added.count);
            draft.edits = added.edits;
            draft.uploads = added.uploads;
        }
        Source::File(file) => draft.uploads.push(file.upload_id.clone()),
        Source::Job(parent) => draft.parents.push(parent.clone()),
    }
    draft.plan.files = files::store(&files, &mut draft)?;
    Ok(draft)
}

/// Reads the one field that says where the items come from.
fn source(fields: &CommandFields, submitter: &Submitter<'_>) -> Result<Source, Invalid> {
    match (
        &fields.range,
        &fields.items,
        &fields.items_file,
        &fields.items_from,
    ) {
        (None, None, None, None) => Ok(Source::None),
        (Some(range), None, None, None) => {
            let (start, end) = range.bounds()?;
            Ok(Source::Range { start, end })
        }
        (None, Some(_), None, None) => Ok(Source::List),
        (None, None, Some(file), None) => {
            // The file is read later, but a format that makes no sense is refused at once.
            file.format()?;
            Ok(Source::File(file.clone()))
        }
        (None, None, None, Some(name)) => submitter.job("items_from", name).map(Source::Job),
        _ => Err(Invalid::new(
            "give at most one of `range`, `items`, `items_file` and `items_from`",
        )),
    }
}

fn check_can_transfer(fields: &CommandFields, source: &Source) -> Result<(), Invalid> {
    if !matches!(source, Source::List | Source::Job(_)) {
        let cause = "needs items that are paths: `items` with their `files`, `items_from`, or an `open` job";
        return Err(Invalid::field("transfer", cause));
    }
    if fields.cwd.is_some() {
        let cause = "cannot be used with `transfer`, whose commands run in the folder that holds their files";
        return Err(Invalid::field("cwd", cause));
    }
    Ok(())
}

/// A command that takes a whole chunk as its arguments cannot be stopped between items.
fn shape(chunking: Chunking, form: Form) -> Shape {
    let mut shape = chunking.shape();
    if matches!(form, Form::Listed | Form::Bounded) {
        shape.kind = Kind::Whole;
    }
    if form == Form::Listed {
        shape.max_chunk_items = shape.max_chunk_items.min(MAX_LISTED_ITEMS);
    }
    shape
}

fn check_folder(field: &str, path: Option<&str>) -> Result<(), Invalid> {
    let Some(path) = path else {
        return Ok(());
    };
    if path.len() > MAX_FOLDER_BYTES {
        return Err(Invalid::field(field, "is too long for a path"));
    }
    if !path.starts_with('/') || path.contains('\0') {
        let cause = format!("{path:?} is not an absolute path");
        return Err(Invalid::field(field, cause));
    }
    Ok(())
}
