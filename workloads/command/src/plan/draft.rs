//! Checks a new command job.

use paceline_protocol::{Invalid, Text};
use paceline_usercode::{environment, files, pages::PageWriter};
use paceline_workload::{Draft, Edits, Kind, Shape, Submitter};

use super::{CommandPlan, Source};
use crate::{
    fields::CommandFields,
    item_list::check_item,
    template::{Form, Over, Template},
    wire::Recipe,
};

const DEFAULT_OUTPUT_BYTES: u64 = 1 << 30;
const MAX_OUTPUT_BYTES: u64 = 1 << 40;
/// No system takes more arguments than this in the space that a worker gives them.
const MAX_LISTED_ITEMS: u64 = 100_000;
const MAX_FOLDER_BYTES: usize = 4096;

pub fn draft(
    fields: CommandFields,
    submitter: &Submitter<'_>,
) -> Result<Draft<CommandPlan>, Invalid> {
    let source = source(&fields, submitter)?;
    let over = match source {
        Source::None => Over::Nothing,
        Source::Range { .. } => Over::Numbers,
        Source::List | Source::File(_) | Source::Job(_) => Over::Texts,
    };
    let form = Template::new(&fields.command, over)
        .map_err(|cause| Invalid::field("command", cause))?
        .form;
    let env = fields.env.unwrap_or_default();
    environment::check(&env)?;
    let output_limit = fields
        .max_output_bytes
        .map(|limit| limit.within("max_output_bytes", 1, MAX_OUTPUT_BYTES));
    let recipe = Recipe {
        command: fields.command,
        env,
        cwd: folder("cwd", fields.cwd)?,
        submit_dir: folder("submit_dir", fields.submit_dir)?,
        max_output_bytes: output_limit.transpose()?.unwrap_or(DEFAULT_OUTPUT_BYTES),
    };
    let plan = CommandPlan {
        recipe,
        source,
        files: None,
        speculate: fields.speculate.unwrap_or(false),
        keep_going: fields.keep_going.unwrap_or(false),
        max_chunk_items: fields
            .max_chunk_items
            .map(|most| most.within("max_chunk_items", 1, u64::MAX))
            .transpose()?,
    };
    let shape = shape(&plan, form);
    let mut draft = Draft::new(plan, None, shape);
    match &draft.plan.source {
        Source::None => draft.items = Some(1),
        Source::Range { start, end } => draft.items = Some(end.abs_diff(*start)),
        Source::List => {
            let items = fields.items.unwrap_or_default();
            draft.items = Some(items.len() as u64);
            draft.edits = page(items)?;
        }
        Source::File(file) => draft.uploads.push(file.upload_id.clone()),
        Source::Job(parent) => draft.parents.push(parent.clone()),
    }
    draft.plan.files = files::store(&fields.files.unwrap_or_default(), &mut draft)?;
    Ok(draft)
}

fn source(fields: &CommandFields, submitter: &Submitter<'_>) -> Result<Source, Invalid> {
    match (
        &fields.range,
        &fields.items,
        &fields.items_file,
        &fields.items_from,
    ) {
        (None, None, None, None) => Ok(Source::None),
        (Some(range), None, None, None) => range
            .bounds()
            .map(|(start, end)| Source::Range { start, end }),
        (None, Some(_), None, None) => Ok(Source::List),
        (None, None, Some(file), None) => file.format().map(|_| Source::File(file.clone())),
        (None, None, None, Some(name)) => submitter.job("items_from", name).map(Source::Job),
        _ => Err(Invalid::new(
            "give at most one of `range`, `items`, `items_file` and `items_from`",
        )),
    }
}

fn shape(plan: &CommandPlan, form: Form) -> Shape {
    let most = if form == Form::Listed {
        MAX_LISTED_ITEMS
    } else {
        u64::MAX
    };
    Shape {
        kind: if matches!(form, Form::Listed | Form::Bounded) {
            Kind::Whole
        } else {
            Kind::Items
        },
        max_chunk_items: plan.max_chunk_items.unwrap_or(most).min(most),
        user_code: true,
        speculate: plan.speculate,
        keep_going: plan.keep_going,
        ..Shape::BUILT_IN
    }
}

fn folder(field: &str, path: Option<String>) -> Result<Option<String>, Invalid> {
    match &path {
        Some(path) if path.len() > MAX_FOLDER_BYTES => {
            Err(Invalid::field(field, "is too long for a path"))
        }
        Some(path) if !path.starts_with('/') || path.contains('\0') => Err(Invalid::field(
            field,
            format!("{path:?} is not an absolute path"),
        )),
        _ => Ok(path),
    }
}

fn page(items: Vec<Text>) -> Result<Edits, Invalid> {
    let mut pages = PageWriter::default();
    for Text(item) in items {
        check_item(&item)
            .map_err(|cause| Invalid::field(format!("items[{}]", pages.count()), cause))?;
        pages.push(&item);
    }
    Ok(pages.finish())
}
