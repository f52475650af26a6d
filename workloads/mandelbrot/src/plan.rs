//! The scheduler's side: checks and keeps the rows that workers send.

use std::ops::Range;

use paceline_protocol::Invalid;
use paceline_workload::{Done, Draft, Error, Host, Merged, Output, Plan, Query, Shape, Submitter};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::{
    fields::MandelbrotFields,
    output::{ROWS, chosen_rows, write_png},
    segment::Segment,
    view::View,
};

/// A first chunk's steps if no point escapes: some milliseconds on vector code.
const FIRST_CHUNK_STEPS: u64 = 1 << 25;
/// What colouring and compressing a pixel costs, in steps.
const STEPS_FOR_A_PIXEL: u64 = 32;
/// Bounds the time that it takes to check a chunk, or to cut a strip out of it.
const MAX_CHUNK_PIXELS: u64 = 1 << 24;

#[derive(Default, Serialize, Deserialize)]
pub struct Tally {
    rows_done: u64,
}

impl Plan for View {
    const NAME: &'static str = "mandelbrot";
    const ALIASES: &'static [&'static str] = &["calculate_mandelbrot"];
    const OUTPUT_PARAMETERS: &[&str] = &["start", "end"];

    type Fields = MandelbrotFields;
    type Params = Self;
    type Piece = Segment;
    type Tally = Tally;

    fn draft(fields: MandelbrotFields, _submitter: &Submitter<'_>) -> Result<Draft<Self>, Invalid> {
        let view = fields.check()?;
        let width = u64::from(view.width);
        let most_steps_in_a_row = width * (u64::from(view.max_iterations) + STEPS_FOR_A_PIXEL);
        let shape = Shape {
            first_chunk_items: (FIRST_CHUNK_STEPS / most_steps_in_a_row).max(1) as u32,
            max_chunk_items: MAX_CHUNK_PIXELS / width,
            ..Shape::BUILT_IN
        };
        Ok(Draft::new(view, Some(view.height.into()), shape))
    }

    fn shown(&self) -> Value {
        json!(self)
    }

    fn params(&self, _items: Range<u64>, _host: &dyn Host) -> Result<Self, Error> {
        Ok(*self)
    }

    fn check(&self, done: Range<u64>, piece: &Segment) -> Result<(), Invalid> {
        let rows = done.end - done.start;
        piece.verify(rows, self.scanline_bytes()).map_err(|cause| {
            let width = self.width;
            let cause = format!("these are not {rows} rows of {width} pixels: {cause}");
            Invalid::field("rows", cause)
        })
    }

    fn merge(&self, tally: &mut Tally, done: Done, piece: Segment) -> Merged {
        tally.rows_done += done.items.end - done.items.start;
        let mut merged = Merged::default();
        merged.edits.put(ROWS, done.items, piece.into_record());
        merged
    }

    fn summary(&self, tally: &Tally, _host: &dyn Host) -> Result<Value, Error> {
        Ok(json!({"width": self.width, "height": self.height, "rows_done": tally.rows_done}))
    }

    fn output<'a>(&'a self, tally: &'a Tally, query: &Query) -> Result<Output<'a>, Invalid> {
        let rows = chosen_rows(self, query)?;
        let is_complete = tally.rows_done == u64::from(self.height);
        Ok(Output {
            content_type: "image/png",
            extension: "png",
            write: Box::new(move |host, out| Ok(write_png(self, rows, is_complete, host, out)?)),
        })
    }
}
