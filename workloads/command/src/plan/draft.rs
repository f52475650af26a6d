//! Checks a new command job.

use std::mem;

use paceline_protocol::{Count, Invalid, SWEEP_CAPABILITY, TRANSFER_CAPABILITY, Text};
use paceline_usercode::{chunking::Chunking, environment, files};
use paceline_workload::{Draft, Kind, Shape, Submitter};

use super::{
    items::ListedItems,
    source::{Source, possible_names},
    stored::{CommandPlan, Reuse},
};
use crate::{
    cautions,
    fields::{CommandFields, CommandLine, NewFiles},
    item_list::Format,
    notes::Notes,
    product::Product,
    template::{Form, Template},
    wire::Recipe,
};

const DEFAULT_OUTPUT_BYTES: u64 = 1 << 30;
const DEFAULT_OUTPUT_BYTES_WITH_TRANSFER: u64 = 64 << 30;
const MAX_OUTPUT_BYTES: u64 = 1 << 40;
/// No system takes more arguments than this in the space that a worker gives them.
const MAX_LISTED_ITEMS: u64 = 100_000;
const MAX_FOLDER_BYTES: usize = 4096;

pub fn draft(
    mut fields: CommandFields,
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
    check_fits_openness(&fields, is_open)?;
    let mut plan = CommandPlan {
        recipe: recipe(&mut fields, transfer)?,
        source,
        files: None,
        transfer,
        chunking: Chunking::from_fields(
            fields.speculate,
            fields.keep_going,
            fields.max_failures,
            fields.max_chunk_items,
        )?,
        reuse: None,
        warnings: Notes::default(),
    };
    let form = check_command(&mut plan)?;
    let shape = shape(plan.chunking, form);
    let mut draft = Draft::new(plan, None, shape);
    draft.is_open = is_open;
    draft.capabilities = capabilities(&draft.plan);
    let mut files = fields.files.unwrap_or_default();
    match &draft.plan.source {
        Source::None => draft.items = Some(1),
        Source::Range { start, end } => draft.items = Some(end.abs_diff(*start)),
        Source::Product(product) => draft.items = Some(product.count()),
        Source::List => {
            let items = fields.items.unwrap_or_default();
            let added = ListedItems::new(items, None, transfer.then_some(&mut files))?.store(0, 0);
            draft.items = Some(added.count);
            draft.edits = added.edits;
            draft.uploads = added.uploads;
        }
        Source::File(file) | Source::Table { file, .. } => {
            draft.uploads.push(file.upload_id.clone())
        }
        Source::Job(parent) => draft.parents.push(parent.clone()),
    }
    if let Some(job) = fields.reuse {
        // Without a count, the job is prepared, and that is when the other job is read.
        let items = draft.items.take();
        draft.reused_job = Some(job.clone());
        draft.plan.reuse = Some(Reuse { job, items });
    }
    draft.plan.files = files::store(&files, &mut draft)?;
    Ok(draft)
}

/// Checks the placeholders, and adds the command's warnings to the plan. It runs again once a CSV's names are known.
pub fn check_command(plan: &mut CommandPlan) -> Result<Form, Invalid> {
    if plan.recipe.parallel.is_some() {
        return Ok(Form::EachItem);
    }
    let command = &plan.recipe.command;
    let over = plan.source.over();
    let names = match &plan.source {
        Source::Table { names, .. } if names.is_empty() => possible_names(command)
            .into_iter()
            .map(String::from)
            .collect(),
        source => {
            cautions::add(&mut plan.warnings, command, over, source.names());
            source.names().to_vec()
        }
    };
    let template = Template::new(command, over, &names).map_err(|cause| {
        let causes = [Some(cause), cautions::pointer_to_parallel(command)];
        Invalid::field(
            "command",
            Vec::from_iter(causes.into_iter().flatten()).join(". "),
        )
    })?;
    if let Source::Product(_) = plan.source {
        cautions::add_unused_names(&mut plan.warnings, command, &names);
    }
    if matches!(plan.source, Source::Table { .. }) && template.form != Form::EachItem {
        return Err(Invalid::field(
            "command",
            "must run once for each row; use the headings as placeholders",
        ));
    }
    Ok(template.form)
}

/// It takes the command and `env` out of the fields.
fn recipe(fields: &mut CommandFields, transfer: bool) -> Result<Recipe, Invalid> {
    let env = fields.env.take().unwrap_or_default();
    environment::check(&env)?;
    check_folder("cwd", fields.cwd.as_ref())?;
    check_folder("submit_dir", fields.submit_dir.as_ref())?;
    let max_output_bytes = match fields.max_output_bytes {
        Some(limit) => limit.within("max_output_bytes", 1, MAX_OUTPUT_BYTES)?,
        None if transfer || fields.parallel.is_some() => DEFAULT_OUTPUT_BYTES_WITH_TRANSFER,
        None => DEFAULT_OUTPUT_BYTES,
    };
    let has_files = fields.files.as_ref().is_some_and(|files| !files.is_empty());
    let new_files = if transfer {
        Some(fields.new_files.unwrap_or(NewFiles::Return))
    } else {
        has_files.then(|| fields.new_files.unwrap_or(NewFiles::Warn))
    };
    let ok_exit_codes = check_exit_codes(fields.ok_exit_codes.as_deref().unwrap_or(&[Count(0)]))?;
    Ok(Recipe {
        command: mem::replace(&mut fields.command, CommandLine::Arguments(Vec::new())),
        env,
        cwd: fields.cwd.take(),
        submit_dir: fields.submit_dir.take(),
        max_output_bytes,
        new_files,
        ok_exit_codes: Some(ok_exit_codes).filter(|codes| codes != &[0]),
        parallel: fields.parallel.take(),
    })
}

/// Gives the codes in order, each once.
fn check_exit_codes(given: &[Count]) -> Result<Vec<u8>, Invalid> {
    let refuse = |cause: String| Invalid::field("ok_exit_codes", cause);
    if given.is_empty() {
        return Err(refuse("is empty, so no item could succeed".into()));
    }
    let mut codes = Vec::new();
    for &Count(code) in given {
        let too_large = |_| refuse(format!("{code} is no exit code; those are from 0 to 255"));
        codes.push(u8::try_from(code).map_err(too_large)?);
    }
    codes.sort();
    codes.dedup();
    Ok(codes)
}

/// What a worker must have, since an older one would get the job wrong.
fn capabilities(plan: &CommandPlan) -> Vec<String> {
    let recipe = &plan.recipe;
    let has_names = matches!(plan.source, Source::Product(_) | Source::Table { .. });
    let mut folders = [&recipe.cwd, &recipe.submit_dir].into_iter().flatten();
    let has_odd_folder = folders.any(|Text(path)| str::from_utf8(path).is_err());
    let mut capabilities = Vec::new();
    if plan.transfer {
        capabilities.push(TRANSFER_CAPABILITY.into());
    }
    if has_names || has_odd_folder || recipe.ok_exit_codes.is_some() || recipe.parallel.is_some() {
        capabilities.push(SWEEP_CAPABILITY.into());
    }
    capabilities
}

/// Reads the one field that says where the items come from.
fn source(fields: &CommandFields, submitter: &Submitter<'_>) -> Result<Source, Invalid> {
    let mut sources = Vec::new();
    if let Some(range) = &fields.range {
        let (start, end) = range.bounds()?;
        sources.push(Source::Range { start, end });
    }
    if fields.items.is_some() {
        sources.push(Source::List);
    }
    let has_columns = fields.columns.unwrap_or(false);
    match fields.items_file.clone() {
        // The file is read later, but a format that makes no sense is refused at once.
        Some(file) => match file.format()? {
            Format::Lines if has_columns => sources.push(Source::Table {
                file,
                names: Vec::new(),
            }),
            _ if has_columns => {
                return Err(Invalid::field(
                    "columns",
                    "cannot be used with `column` or `nul_separated`",
                ));
            }
            _ => sources.push(Source::File(file)),
        },
        None if has_columns => {
            return Err(Invalid::field(
                "columns",
                "needs an `items_file`, which is the CSV",
            ));
        }
        None => {}
    }
    if let Some(name) = &fields.items_from {
        sources.push(Source::Job(submitter.job("items_from", name)?));
    }
    if let Some(product) = &fields.product {
        sources.push(Source::Product(Product::new(product)?));
    }
    if sources.len() > 1 {
        return Err(Invalid::new(
            "give at most one of `range`, `items`, `items_file`, `items_from` and `product`",
        ));
    }
    Ok(sources.pop().unwrap_or(Source::None))
}

fn check_fits_openness(fields: &CommandFields, is_open: bool) -> Result<(), Invalid> {
    if is_open && fields.reuse.is_some() {
        return Err(Invalid::field(
            "reuse",
            "needs all the items at once, so the job cannot be `open`",
        ));
    }
    if fields.parallel.is_some() && (!is_open || fields.items.is_some()) {
        return Err(Invalid::field(
            "parallel",
            "needs an `open` job, whose items are added with their `tasks`",
        ));
    }
    Ok(())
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

fn check_folder(field: &str, path: Option<&Text>) -> Result<(), Invalid> {
    let Some(Text(path)) = path else {
        return Ok(());
    };
    if path.len() > MAX_FOLDER_BYTES {
        return Err(Invalid::field(field, "is too long for a path"));
    }
    if !path.starts_with(b"/") || path.contains(&0) {
        let cause = format!(
            "{:?} is not an absolute path",
            String::from_utf8_lossy(path)
        );
        return Err(Invalid::field(field, cause));
    }
    Ok(())
}
